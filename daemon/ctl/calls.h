/* The commands that show and end calls. */
#ifndef CTL_CALLS_H
#define CTL_CALLS_H

#include "ctl/command.h"

value_check call_id_check;
call_check calls_check;

command_action calls_show;
command_action calls_hang_up;

/* Has the running daemon end an account's calls and subscriptions, and prints how many. */
bool calls_kick(const struct config *config, slice realm, slice name, struct error *error);

#endif
