/* The `bindings` command. */
#ifndef CTL_BINDINGS_H
#define CTL_BINDINGS_H

#include "ctl/command.h"

command_action bindings_show;

#endif
