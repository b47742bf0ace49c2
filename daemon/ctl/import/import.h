/* The `import` command. */
#ifndef CTL_IMPORT_IMPORT_H
#define CTL_IMPORT_IMPORT_H

#include "ctl/command.h"

value_check import_format_check;
void import_print_formats(void);

command_action import_accounts;

#endif
