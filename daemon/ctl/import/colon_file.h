/* Files of lines like NAME:FIELD:..., with # comments. */
#ifndef CTL_IMPORT_COLON_FILE_H
#define CTL_IMPORT_COLON_FILE_H

#include "ctl/import/format.h"

enum { COLON_FIELDS_MAX = 9 };

/* A line that is neither blank nor a # comment. It lasts only for the visit. */
struct colon_row {
    struct import_entry entry;      /* the place and, if the line has a colon, the name */
    size_t count;                   /* may be more than are kept */
    slice fields[COLON_FIELDS_MAX]; /* trimmed */
    slice after_name;               /* not trimmed */
};

typedef bool colon_visitor(const struct import_source *source, struct colon_row *row,
                           struct error *error);
typedef bool colon_test(const struct colon_row *row);

/* Fails for a file that has no row. */
bool colon_file_read(const struct import_source *source, colon_visitor *visit, struct error *error);
/* How many of the sample's rows pass `test`. NULL counts them all. */
size_t colon_file_count(const struct import_sample *sample, colon_test *test);

#endif
