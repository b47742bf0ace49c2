/*
 * A text file as lines of UTF-8. A byte-order mark selects UTF-16 or UTF-32. Any other file must be
 * UTF-8 or have its encoding named, since a wrong guess at a code page would change passwords.
 */
#ifndef CTL_IMPORT_TEXT_FILE_H
#define CTL_IMPORT_TEXT_FILE_H

#include "base/error.h"
#include "text/writer.h"

enum { TEXT_LINE_MAX = 65536 };

#define UTF8_BYTE_ORDER_MARK "\xef\xbb\xbf"

/* An open file that can be read more than once. The strings are borrowed. */
struct text_source {
    const char *name;     /* for messages */
    const char *path;     /* NULL for standard input */
    const char *encoding; /* from --encoding; may be NULL */
    int fd;
};

/* `path` may be `-`. A pipe is first read into memory. Close `fd` afterwards. */
bool text_source_open(struct text_source *source, const char *path, const char *encoding,
                      struct error *error);

/* The text ends before its LF, CRLF or CR, and lasts only for the visit. */
struct text_line {
    const char *file;
    size_t number;
    slice text;
};

/* Returns false to fail the walk, and sets the error. */
typedef bool line_visitor(const struct text_line *line, void *context, struct error *error);

/* Visits each line from the start, in bounded memory that it wipes afterwards. */
bool text_file_read(const struct text_source *source, line_visitor *visit, void *context,
                    struct error *error);

/* As many of the first lines as fit, each with an LF. Bytes that are not UTF-8 are let through. */
void text_file_sample(const struct text_source *source, struct writer *sample);

/* Reads all of it for its faults alone, and tells whether it has more than spaces. */
bool text_file_check(const struct text_source *source, bool *has_text, struct error *error);

/* Joining two files leaves the second one's byte-order mark at the start of a line. */
slice skip_byte_order_mark(slice line);

/* Where in which file. Line 0 is for a file that has no lines. */
struct place {
    const char *file;
    size_t line;
};

/* Puts `FILE:LINE: ` in front, and returns false. */
bool fail_at(const struct place *place, struct error *error);

#endif
