/* The `user` commands that change an account. Each is one transaction. */
#ifndef CTL_USER_CHANGE_H
#define CTL_USER_CHANGE_H

#include "ctl/command.h"

call_check user_check_secret_source;
call_check user_check_set;

command_action user_add;
command_action user_set;
command_action user_passwd;
command_action user_kick;
command_action user_disable;
command_action user_enable;
command_action user_unpin;
command_action user_remove;

#endif
