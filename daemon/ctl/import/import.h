/* The `import` command: all the accounts of a file, in one transaction. */
#ifndef CTL_IMPORT_IMPORT_H
#define CTL_IMPORT_IMPORT_H

#include "ctl/command.h"

command_action import_accounts;
call_check import_check;

#endif
