#include "ctl/import/sheet.h"

#include <openssl/crypto.h>

#include "ctl/import/sheet_state.h"
#include "ctl/output.h"

enum { HEADER_LINE_MAX = 100, SAMPLE_SIZE = 65536 };

static const slice TITLES[COLUMN_COUNT] = {
    [COLUMN_USERNAME] = SLICE_INIT("username"),
    [COLUMN_PASSWORD] = SLICE_INIT("password"),
    [COLUMN_REALM] = SLICE_INIT("realm"),
    [COLUMN_DOMAIN] = SLICE_INIT("domain"),
    [COLUMN_ALIAS] = SLICE_INIT("alias"),
    [COLUMN_ALGORITHMS] = SLICE_INIT("algorithms"),
    [COLUMN_PINNED] = SLICE_INIT("pinned"),
    [COLUMN_DISABLED] = SLICE_INIT("disabled"),
    [COLUMN_MAX_CALLS] = SLICE_INIT("max_calls"),
    [COLUMN_NETWORKS] = SLICE_INIT("networks"),
    [COLUMN_PBX_USER] = SLICE_INIT("pbx_user"),
    [COLUMN_PBX_REALM] = SLICE_INIT("pbx_realm"),
    [COLUMN_PBX_HA1] = SLICE_INIT("pbx_ha1"),
    [COLUMN_HASH] = SLICE_INIT("hash"),
    [COLUMN_HA1] = SLICE_INIT("ha1"),
    [COLUMN_HA1B] = SLICE_INIT("ha1b"),
    [COLUMN_HA1_SHA256] = SLICE_INIT("ha1_sha256"),
    [COLUMN_HA1_SHA512T256] = SLICE_INIT("ha1_sha512t256"),
    [COLUMN_SCHEME] = SLICE_INIT("scheme"),
    [COLUMN_SCHEME_PARAM] = SLICE_INIT("scheme_param"),
    [COLUMN_EXTENSION] = SLICE_INIT("extension"),
    [COLUMN_SECRET] = SLICE_INIT("secret"),
    [COLUMN_MD5_CRED] = SLICE_INIT("md5_cred"),
    [COLUMN_TECH] = SLICE_INIT("tech"),
    [COLUMN_DENY] = SLICE_INIT("deny"),
    [COLUMN_PERMIT] = SLICE_INIT("permit"),
    [COLUMN_SIM] = SLICE_INIT("sim"),
    [COLUMN_IMSI] = SLICE_INIT("imsi"),
    [COLUMN_K] = SLICE_INIT("k"),
    [COLUMN_OP] = SLICE_INIT("op"),
    [COLUMN_OPC] = SLICE_INIT("opc"),
    [COLUMN_AMF] = SLICE_INIT("amf"),
    [COLUMN_SQN] = SLICE_INIT("sqn"),
};

static const column_set NAMES = WITH(USERNAME) | WITH(EXTENSION) | WITH(IMSI);
static const column_set PASSWORDS = WITH(PASSWORD) | WITH(SECRET);

/* Takes off what people and programs put between and around the words of a title. */
static slice skip_filler(slice text)
{
    while (text.len > 0) {
        char c = text.ptr[0];
        size_t length = ascii_is_space(c) || c == '_' || c == '-' ? 1 : invisible_length(text);

        if (length == 0)
            break;
        text = slice_skip(text, length);
    }
    return text;
}

static bool is_title(slice text, slice title)
{
    while (text.len > 0 && title.len > 0 && ascii_lower(text.ptr[0]) == title.ptr[0]) {
        text = skip_filler(slice_skip(text, 1));
        title = skip_filler(slice_skip(title, 1));
    }
    return text.len == 0 && title.len == 0;
}

enum column column_titled(slice title)
{
    enum column column = 0;

    title = skip_filler(title);
    if (is_quoted(slice_trim(title)))
        title = skip_filler(inside(slice_trim(title)));
    if (is_title(title, SLICE("ki")))
        return COLUMN_K;
    while (column < COLUMN_COUNT && !is_title(title, TITLES[column]))
        column++;
    return column;
}

static column_set titles_of(const struct csv_row *row)
{
    column_set titled = 0;

    for (size_t i = 0; i < row->count; i++)
        titled |= (column_set)1 << column_titled(row->fields[i]);
    return titled & ~WITH(COUNT);
}

static bool is_rule(slice line)
{
    for (size_t i = 0; i < line.len; i++) {
        if (!slice_contains(SLICE("-+|: "), line.ptr[i]))
            return false;
    }
    return slice_contains(line, '-');
}

/* The header's separator is the one with which its line is a header. */
static bool find_header(const struct sheet_kind *kind, slice text, slice separators,
                        struct layout *layout)
{
    struct csv_row row;

    for (size_t number = 1; number <= HEADER_LINE_MAX && text.len > 0; number++) {
        slice line = slice_split(&text, '\n');

        if (line.len == strlen("sep=,") && slice_matches(line, SLICE("sep=*")))
            separators = slice_skip(line, line.len - 1);
        for (size_t i = 0; i < separators.len; i++) {
            char separator = separators.ptr[i];

            csv_row_split(&row, line, separator);
            layout->titled = titles_of(&row);
            if (kind->choose(layout->titled) == 0)
                continue;
            bool shows_quotes = slice_contains(line, '"');
            bool is_bare =
                separator == ' ' || separator == '|' || (separator == '\t' && kind->is_dump);
            layout->style = (struct csv_style){separator, shows_quotes || !is_bare, number};
            layout->is_aligned = separator == '|' && is_rule(slice_split(&text, '\n'));
            layout->may_be_escaped = separator == '\t' && !shows_quotes;
            return true;
        }
    }
    return false;
}

/* Spaces come last, since a title's words would pass for a header. */
static bool find_layout(const struct sheet_kind *kind, slice text, struct layout *layout)
{
    return find_header(kind, text, SLICE(",;\t|"), layout) ||
           (kind->splits_at_spaces && find_header(kind, text, SLICE(" "), layout));
}

column_set sheet_header(const struct sheet_kind *kind, slice text)
{
    struct layout layout;

    return find_layout(kind, text, &layout) ? layout.titled : 0;
}

static bool reject(const struct sheet *sheet, size_t line, struct error *error)
{
    const struct import_entry entry = {.place = {sheet->row.place.file, line}};

    return import_reject(sheet->row.source, &entry, error);
}

/* Sorting a sheet moves its header down. A title has spaces in it, or is alone in its row. */
static bool may_be_account(const struct sheet *sheet, const struct csv_row *row)
{
    size_t words = 0;

    for (size_t i = 0; i < row->count; i++) {
        slice field = slice_trim(row->fields[i]);

        if (words == 0 && (has_any(field, SLICE(" :#")) || is_padded(row->fields[i])))
            return false;
        words += field.len > 0;
    }
    return words >= 2 && sheet->layout.style.separator != ' ' &&
           !slice_matches(row->text, SLICE("*, *"));
}

static bool read_header(struct sheet *sheet, const struct csv_row *row, struct error *error)
{
    column_set chosen = sheet->kind->choose(titles_of(row));

    if (row->problem != NULL || chosen == 0)
        return fail(error, "%s:%zu: %s", row->file, row->line,
                    row->problem != NULL ? row->problem : "the header has its titles in one field");
    for (size_t i = 0; i < row->count; i++) {
        slice title = slice_trim(row->fields[i]);
        enum column column = column_titled(title);

        if (!is_in(chosen, column)) {
            if (title.len > 0 && (chosen & sheet->kind->warns_with) != 0)
                print_warning("%s:%zu: the column %.*s is ignored", row->file, row->line,
                              (int)title.len, title.ptr);
            continue;
        }
        if (is_in(sheet->row.columns, column))
            return fail(error, "%s:%zu: there are two %s columns", row->file, row->line,
                        TITLES[column].ptr);
        sheet->row.columns |= (column_set)1 << column;
        sheet->position[column] = i;
        sheet->pads_passwords |= is_in(PASSWORDS, column) && is_padded(row->fields[i]);
    }
    sheet->width = row->count;
    if (sheet->lookalike == 0)
        return true;
    error_set(error, "this row is above the header, but looks like an account; move or remove it");
    return reject(sheet, sheet->lookalike, error);
}

/* Joined files repeat their header. Below a different one, every row would be misread. */
static bool repeat_header(struct sheet *sheet, const struct csv_row *row, struct error *error)
{
    bool is_same = row->count == sheet->width;

    for (enum column column = 0; is_same && column < COLUMN_COUNT; column++) {
        if (!is_in(sheet->row.columns, column))
            continue;
        slice title = row->fields[sheet->position[column]];
        is_same = column_titled(title) == column;
        sheet->pads_passwords |= is_in(PASSWORDS, column) && is_padded(title);
    }
    return is_same ||
           fail(error, "%s:%zu: this row is a second header, with other columns; split the file",
                row->file, row->line);
}

static bool is_decoration(const struct sheet *sheet, const struct csv_row *row)
{
    static const slice FOOTERS[] = {SLICE_INIT("(# row)"), SLICE_INIT("(# rows)"),
                                    SLICE_INIT("# row in set*"), SLICE_INIT("# rows in set*"),
                                    SLICE_INIT("Time: #.# ms")};

    if ((sheet->layout.is_aligned || row->count == 1) && is_rule(row->text))
        return true;
    return row->count == 1 && matches_one(slice_trim(row->text), FOOTERS, COUNT_OF(FOOTERS));
}

static slice read_cell(const struct sheet *sheet, const struct csv_row *row, enum column column)
{
    slice cell = row->fields[sheet->position[column]];

    if (!is_in(PASSWORDS, column)) {
        cell = slice_trim(cell);
        return is_null(cell) && may_be_dump(sheet) && !is_in(NAMES, column) ? SLICE("") : cell;
    }
    if (!sheet->layout.is_aligned)
        return cell;
    /* One space on each side of a bar is surely no part of the value. */
    if (sheet->position[column] + 1 < row->count && cell.len > 0 && cell.ptr[cell.len - 1] == ' ')
        cell.len--;
    return slice_skip(cell, slice_starts_with(cell, SLICE(" ")));
}

static bool read_row(const struct csv_row *row, void *context, struct error *error)
{
    struct sheet *sheet = context;

    if (row->line < sheet->layout.style.first_line) {
        if (sheet->lookalike == 0 && may_be_account(sheet, row))
            sheet->lookalike = row->line;
        return true;
    }
    if (sheet->width == 0)
        return read_header(sheet, row, error);
    if (row->problem != NULL) {
        error_set(error, "%s", row->problem);
        return reject(sheet, row->line, error);
    }
    if (is_decoration(sheet, row))
        return true;
    if (sheet->kind->choose(titles_of(row)) != 0)
        return repeat_header(sheet, row, error);
    /* A separator in an unquoted password shows only in the count, so no other is tolerated. */
    if (row->count != sheet->width) {
        error_set(error, "the header has %zu fields, and this row %zu%s", sheet->width, row->count,
                  row->count < sheet->width ? ""
                  : sheet->layout.style.has_quotes
                      ? "; a field that holds the separator needs quotes"
                      : "; if a field holds the separator, use CSV");
        return reject(sheet, row->line, error);
    }
    sheet->line = row->text;
    sheet->row.place.line = row->line;
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (is_in(sheet->row.columns, column))
            sheet->row.cells[column] = read_cell(sheet, row, column);
    }
    return sheet->kind->take(&sheet->row, sheet->context, error);
}

bool sheet_read(const struct sheet_kind *kind, const struct import_source *source, void *context,
                struct error *error)
{
    struct sheet sheet = {.kind = kind, .context = context};
    char space[SAMPLE_SIZE];
    struct writer sample = WRITER_ON(space);
    bool has_text;

    sheet.row = (struct sheet_row){&sheet, source, .place = {source->input.name, 0}};
    text_file_sample(&source->input, &sample);
    bool has_header = find_layout(kind, writer_text(&sample), &sheet.layout);
    OPENSSL_cleanse(space, sizeof(space));
    if (has_header)
        return csv_rows_read(&source->input, &sheet.layout.style, read_row, &sheet, error);
    /* A wrong encoding hides the header, and reading the text names that. */
    if (!text_file_check(&source->input, &has_text, error))
        return false;
    if (!has_text)
        return fail(error, "%s: the file is empty", source->input.name);
    return fail(error, "%s: the first %d lines have no header with %s", source->input.name,
                HEADER_LINE_MAX, kind->header_needed);
}
