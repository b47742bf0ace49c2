/* The table of import formats. Its rows are static. */
#ifndef CTL_IMPORT_FORMATS_H
#define CTL_IMPORT_FORMATS_H

#include "ctl/import/format.h"

/* The one with this name or, if that is NULL, the one that the file has. NULL if there is none. */
const struct import_format *format_choose(const char *name, const struct text_source *input,
                                          struct error *error);

bool import_format_check(const char *value, struct error *error);
void import_print_formats(void);

#endif
