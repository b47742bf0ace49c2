/* The `export` command: a CSV file that imports to the same accounts. */
#ifndef CTL_EXPORT_H
#define CTL_EXPORT_H

#include "ctl/command.h"

command_action export_accounts;

#endif
