/* The commands that ask the running daemon about one account or address, and about bans. */
#ifndef CTL_INQUIRY_H
#define CTL_INQUIRY_H

#include "ctl/command.h"

value_check subject_check;

command_action inquire_why;
command_action inquire_trace;
command_action inquire_bans;
command_action inquire_unban;

#endif
