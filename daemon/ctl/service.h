/* The commands that look at or steer the running daemon. */
#ifndef CTL_SERVICE_H
#define CTL_SERVICE_H

#include "ctl/command.h"

command_action service_status;
command_action service_reload;
command_action service_rotate_secret;
command_action service_unregister;

#endif
