/* The `csv` format: a header that names the columns, and then one account in each row. */
#include "ctl/import/csv_rows.h"
#include "ctl/import/format.h"
#include "ctl/import/text_file.h"
#include "ctl/output.h"

#define HEADER_NEEDED                                                                              \
    "the first row must be a header with the columns username and password (or ha1); realm, "      \
    "alias and algorithms are optional"

enum column {
    COLUMN_USERNAME,
    COLUMN_PASSWORD,
    COLUMN_HA1,
    COLUMN_REALM,
    COLUMN_ALIAS,
    COLUMN_ALGORITHMS,
    COLUMN_COUNT
};

static const slice COLUMN_NAMES[COLUMN_COUNT] = {
    [COLUMN_USERNAME] = SLICE_INIT("username"), [COLUMN_PASSWORD] = SLICE_INIT("password"),
    [COLUMN_HA1] = SLICE_INIT("ha1"),           [COLUMN_REALM] = SLICE_INIT("realm"),
    [COLUMN_ALIAS] = SLICE_INIT("alias"),       [COLUMN_ALGORITHMS] = SLICE_INIT("algorithms"),
};

struct sheet {
    const struct import_source *source;
    size_t width; /* 0 until the header is read */
    bool has[COLUMN_COUNT];
    size_t position[COLUMN_COUNT];
    bool pads_passwords; /* their title has spaces around it */
};

static slice cell(const struct sheet *sheet, const struct csv_row *row, enum column column)
{
    return sheet->has[column] ? row->fields[sheet->position[column]] : SLICE("");
}

static bool is_padded(slice text)
{
    return slice_trim(text).len != text.len;
}

/* COLUMN_COUNT for a title that is none of ours. */
static enum column column_titled(slice title)
{
    enum column column = 0;

    /* Joining two files leaves the second one's mark before its header. */
    if (slice_starts_with(title, SLICE(UTF8_BYTE_ORDER_MARK)))
        title = slice_skip(title, strlen(UTF8_BYTE_ORDER_MARK));
    while (column < COLUMN_COUNT && !slice_equal_nocase(slice_trim(title), COLUMN_NAMES[column]))
        column++;
    return column;
}

static bool is_header(const struct csv_row *row)
{
    bool has[COLUMN_COUNT + 1] = {false};

    for (size_t i = 0; i < row->count; i++)
        has[column_titled(row->fields[i])] = true;
    return has[COLUMN_USERNAME] && (has[COLUMN_PASSWORD] || has[COLUMN_HA1]);
}

static bool read_header(struct sheet *sheet, const struct csv_row *row, struct error *error)
{
    if (!is_header(row))
        return fail(error, "%s:%zu: " HEADER_NEEDED, row->file, row->line);
    for (size_t i = 0; i < row->count; i++) {
        slice title = slice_trim(row->fields[i]);
        enum column column = column_titled(title);

        if (column == COLUMN_COUNT) {
            if (title.len > 0)
                print_warning("%s:%zu: the column %.*s is ignored", row->file, row->line,
                              (int)title.len, title.ptr);
            continue;
        }
        if (sheet->has[column])
            return fail(error, "%s:%zu: there are two %s columns", row->file, row->line,
                        COLUMN_NAMES[column].ptr);
        sheet->has[column] = true;
        sheet->position[column] = i;
    }
    sheet->width = row->count;
    sheet->pads_passwords = is_padded(cell(sheet, row, COLUMN_PASSWORD));
    return true;
}

static bool read_account(const struct sheet *sheet, const struct csv_row *row, struct error *error)
{
    /* A separator in an unquoted password shows only in the count, so no other is tolerated. */
    if (row->count != sheet->width)
        return fail(error, "%s:%zu: the header has %zu fields, and this row %zu%s", row->file,
                    row->line, sheet->width, row->count,
                    row->count > sheet->width ? "; a field that holds the separator needs quotes"
                                              : "");
    /* It would become an account that anyone can guess. */
    if (is_header(row))
        return fail(error, "%s:%zu: this row is a second header", row->file, row->line);
    if (sheet->pads_passwords && is_padded(cell(sheet, row, COLUMN_PASSWORD)))
        return fail(error,
                    "%s:%zu: both the password and its title have spaces around them. Remove "
                    "them from the file or, if they are part of the password, from the header",
                    row->file, row->line);
    const struct import_entry entry = {
        .place = {row->file, row->line},
        .name = slice_trim(cell(sheet, row, COLUMN_USERNAME)),
        .realm = slice_trim(cell(sheet, row, COLUMN_REALM)),
        .password = cell(sheet, row, COLUMN_PASSWORD),
        .hashes = slice_trim(cell(sheet, row, COLUMN_HA1)),
        .aliases = cell(sheet, row, COLUMN_ALIAS),
        .algorithms = slice_trim(cell(sheet, row, COLUMN_ALGORITHMS)),
    };
    return import_take(sheet->source, &entry, error);
}

static bool read_row(const struct csv_row *row, void *context, struct error *error)
{
    struct sheet *sheet = context;

    return sheet->width == 0 ? read_header(sheet, row, error) : read_account(sheet, row, error);
}

static bool read_csv(const struct import_source *source, struct error *error)
{
    struct sheet sheet = {.source = source};

    if (!csv_rows_read(&source->input, read_row, &sheet, error))
        return false;
    return sheet.width > 0 ||
           fail(error, "%s: the file is empty; " HEADER_NEEDED, source->input.name);
}
static bool yes(const struct import_sample *s)
{
    (void)s;
    return true;
}
const struct import_format CSV_FORMAT = {"csv", "", yes, read_csv};
