/* The rows of a text file whose fields a separator parts. Nothing is trimmed. */
#ifndef CTL_IMPORT_CSV_ROWS_H
#define CTL_IMPORT_CSV_ROWS_H

#include "ctl/import/text_file.h"

enum { CSV_FIELDS_MAX = 512 };

struct csv_style {
    char separator; /* a space stands for any run of spaces and tabs */
    bool has_quotes;
    size_t first_line; /* above it is free text, in which a quote means nothing */
};

/* Lasts only for the visit. */
struct csv_row {
    const char *file;
    size_t line;         /* on which it starts */
    slice text;          /* its last line, as written */
    const char *problem; /* unless NULL, why the fields cannot be trusted */
    size_t count;
    slice fields[CSV_FIELDS_MAX];
};

/* Sets the text, the fields and the problem, without regard to quotes. */
void csv_row_split(struct csv_row *row, slice line, char separator);

/* Returns false to fail the walk, and sets the error. */
typedef bool row_visitor(const struct csv_row *row, void *context, struct error *error);

/*
 * Visits each row that holds more than spaces, in bounded memory that it wipes afterwards. A fault
 * that leaves it unclear where the next row starts fails the walk.
 */
bool csv_rows_read(const struct text_source *source, const struct csv_style *style,
                   row_visitor *visit, void *context, struct error *error);

#endif
