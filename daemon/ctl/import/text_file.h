/*
 * A text file as lines of UTF-8. A byte-order mark selects UTF-16 or UTF-32; any other file must be
 * UTF-8 already, since a wrong guess at a code page would change passwords.
 */
#ifndef CTL_IMPORT_TEXT_FILE_H
#define CTL_IMPORT_TEXT_FILE_H

#include "base/error.h"
#include "text/slice.h"

enum { TEXT_LINE_MAX = 65536 };

#define UTF8_BYTE_ORDER_MARK "\xef\xbb\xbf"

/* The text ends before its LF, CRLF or CR, and lasts only for the visit. */
struct text_line {
    const char *file;
    size_t number;
    slice text;
};

/* Returns false to fail the walk, and sets the error. */
typedef bool line_visitor(const struct text_line *line, void *context, struct error *error);

/* What messages call `path`, which is `-` for standard input. */
const char *text_file_name(const char *path);

/* Visits each line, in bounded memory that it wipes afterwards. */
bool text_file_read(const char *path, line_visitor *visit, void *context, struct error *error);

#endif
