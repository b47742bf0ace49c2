/*
 * The rows of a file with commas, semicolons or tabs between its fields. The first row decides
 * which, unless a spreadsheet's `sep=` line comes before it. Nothing is trimmed.
 */
#ifndef CTL_IMPORT_CSV_ROWS_H
#define CTL_IMPORT_CSV_ROWS_H

#include "ctl/import/text_file.h"

enum { CSV_FIELDS_MAX = 512 };

/* Lasts only for the visit. */
struct csv_row {
    const char *file;
    size_t line; /* on which it starts */
    size_t count;
    slice fields[CSV_FIELDS_MAX];
};

/* Returns false to fail the walk, and sets the error. */
typedef bool row_visitor(const struct csv_row *row, void *context, struct error *error);

/* Visits each row that holds more than spaces, in bounded memory that it wipes afterwards. */
bool csv_rows_read(const struct text_source *source, row_visitor *visit, void *context,
                   struct error *error);

#endif
