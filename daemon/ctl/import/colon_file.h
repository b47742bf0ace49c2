/* Files of lines like NAME:FIELD:..., and the password field that Unix gave them. */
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

/* Whether the field is only a mark like * or x, or a hash that has been locked with one. */
bool field_is_locked(slice field);
/* The scheme of a sound hash that we can use, and otherwise SIPAUTH_SCHEME_UNKNOWN. */
enum sipauth_scheme field_scheme(slice field);
/* Whether it is shaped like a hash of any kind but DES, sound or not. */
bool field_looks_hashed(slice field);
/* Removes a mark like {PLAIN}, which says that the rest is the password itself. */
bool field_skip_plain_mark(slice *field);
/* Says why it is no hash that we can use, in words of our own, and returns false. */
bool field_fail_as_hash(slice field, struct error *error);
/* Applies --assume spaces or padding. It fails if that is needed and was not given. */
bool field_settle_spaces(slice *password, const struct import_hints *hints, struct error *error);

#endif
