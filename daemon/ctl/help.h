/* Help, made from the tables of commands and options. */
#ifndef CTL_HELP_H
#define CTL_HELP_H

#include "ctl/command.h"

/* To standard output: on the call's command, or else its group, or else the whole program. */
void help_print(const struct call *call);

/* To standard error: how to get that help. */
void help_print_hint(const struct call *call);

/* One line of a list in the help. */
void help_print_row(const char *term, const char *meaning);

#endif
