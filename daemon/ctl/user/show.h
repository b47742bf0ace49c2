/* The `user` commands that only read. They name the stored hashes, and never print one. */
#ifndef CTL_USER_SHOW_H
#define CTL_USER_SHOW_H

#include "ctl/command.h"

command_action user_list;
command_action user_show;

#endif
