/* Which encoding a file of FreeSWITCH's has. */
#ifndef CTL_IMPORT_FREESWITCH_ENCODING_H
#define CTL_IMPORT_FREESWITCH_ENCODING_H

#include "ctl/import/text_file.h"

bool file_is_unicode(const struct text_source *input);

/* What its XML declaration names: returns `name`, or NULL if that is no known encoding. */
const char *file_declared_encoding(const struct text_source *input, char *name, size_t size);

#endif
