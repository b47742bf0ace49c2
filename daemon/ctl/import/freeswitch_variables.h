/* The $${variables} of FreeSWITCH's preprocessor. Names ignore letter case. */
#ifndef CTL_IMPORT_FREESWITCH_VARIABLES_H
#define CTL_IMPORT_FREESWITCH_VARIABLES_H

#include "base/error.h"
#include "base/table.h"
#include "text/writer.h"

/* `variables` comes from table_init(). The texts are copied; an absent value is an unknown one. */
bool variables_set(struct table *variables, slice name, slice value, struct error *error);
void variables_expand(const struct table *variables, slice text, struct writer *out);
/* Wipes them, and releases the table. */
void variables_release(struct table *variables);

/* A $${variable} whose value the files do not give stays in the text. */
bool has_unknown_variable(slice text);

#endif
