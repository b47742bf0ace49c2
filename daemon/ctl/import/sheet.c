#include "ctl/import/sheet.h"

#include <openssl/crypto.h>

#include "ctl/output.h"

enum { HEADER_LINE_MAX = 100, SAMPLE_SIZE = 65536, SHA2_DIGITS = 64 };

static const slice TITLES[COLUMN_COUNT] = {
    [COLUMN_USERNAME] = SLICE_INIT("username"),
    [COLUMN_PASSWORD] = SLICE_INIT("password"),
    [COLUMN_REALM] = SLICE_INIT("realm"),
    [COLUMN_DOMAIN] = SLICE_INIT("domain"),
    [COLUMN_ALIAS] = SLICE_INIT("alias"),
    [COLUMN_ALGORITHMS] = SLICE_INIT("algorithms"),
    [COLUMN_DISABLED] = SLICE_INIT("disabled"),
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
static const column_set HASHES =
    WITH(HASH) | WITH(HA1) | WITH(HA1_SHA256) | WITH(HA1_SHA512T256) | WITH(MD5_CRED);

/* What the header's line tells. */
struct layout {
    struct csv_style style;
    column_set titled;
    bool is_aligned;     /* padded cells between bars, and a rule below the header */
    bool may_be_escaped; /* by mysql --batch or PostgreSQL's COPY */
};

struct sheet {
    const struct sheet_kind *kind;
    void *context;
    struct layout layout;
    size_t width; /* 0 until the header is read */
    size_t position[COLUMN_COUNT];
    bool pads_passwords; /* their title has spaces around it */
    size_t lookalike;    /* a line above the header that may be an account, or 0 */
    slice line;
    struct sheet_row row;
};

static bool is_in(column_set columns, enum column column)
{
    return (columns >> column & 1) != 0;
}

static bool is_padded(slice text)
{
    return slice_trim(text).len != text.len;
}

static bool is_quoted(slice text)
{
    return text.len >= 2 && text.ptr[0] == '"' && text.ptr[text.len - 1] == '"';
}

static slice inside(slice text)
{
    return slice_skip(slice_head(text, text.len - 1), 1);
}

static bool has_any(slice text, slice characters)
{
    for (size_t i = 0; i < text.len; i++) {
        if (slice_contains(characters, text.ptr[i]))
            return true;
    }
    return false;
}

static bool matches_one(slice text, const slice *patterns, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (slice_matches(text, patterns[i]))
            return true;
    }
    return false;
}

/* The length of the no-break space, zero-width space or byte-order mark that starts it, or 0. */
static size_t invisible_length(slice text)
{
    if (slice_starts_with(text, SLICE("\xc2\xa0")))
        return 2;
    return slice_starts_with(text, SLICE("\xe2\x80\x8b")) ||
                   slice_starts_with(text, SLICE(UTF8_BYTE_ORDER_MARK))
               ? 3
               : 0;
}

static bool has_invisible_edge(slice text)
{
    return invisible_length(text) > 0 ||
           (text.len > 2 && invisible_length(slice_skip(text, text.len - 2)) == 2) ||
           (text.len > 3 && invisible_length(slice_skip(text, text.len - 3)) == 3);
}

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

static bool is_null(slice text)
{
    return slice_equal(text, SLICE("NULL")) || slice_equal(text, SLICE("\\N"));
}

static bool may_be_dump(const struct sheet *sheet)
{
    return sheet->kind->is_dump || sheet->layout.may_be_escaped ||
           sheet->layout.style.separator == '|';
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

static bool note_text(const struct text_line *line, void *context, struct error *error)
{
    (void)error;
    *(bool *)context |= slice_trim(line->text).len > 0;
    return true;
}

bool sheet_read(const struct sheet_kind *kind, const struct import_source *source, void *context,
                struct error *error)
{
    struct sheet sheet = {.kind = kind, .context = context};
    char space[SAMPLE_SIZE];
    struct writer sample = WRITER_ON(space);
    bool has_text = false;

    sheet.row = (struct sheet_row){&sheet, source, .place = {source->input.name, 0}};
    text_file_sample(&source->input, &sample);
    bool has_header = find_layout(kind, writer_text(&sample), &sheet.layout);
    OPENSSL_cleanse(space, sizeof(space));
    if (has_header)
        return csv_rows_read(&source->input, &sheet.layout.style, read_row, &sheet, error);
    /* A wrong encoding hides the header, and reading the text names that. */
    if (!text_file_read(&source->input, note_text, &has_text, error))
        return false;
    if (!has_text)
        return fail(error, "%s: the file is empty", source->input.name);
    return fail(error, "%s: the first %d lines have no header with %s", source->input.name,
                HEADER_LINE_MAX, kind->header_needed);
}

/* What a spreadsheet leaves of text that it took for a number or a formula. */
static bool check_undamaged(const char *what, slice text, struct error *error)
{
    static const slice NUMBERS[] = {SLICE_INIT("#.#E+#"), SLICE_INIT("#,#E+#"), SLICE_INIT("#E+#")};
    static const char *const FAULTS[] = {"#NAME?", "#VALUE!", "#REF!",
                                         "#N/A",   "#DIV/0!", "#ERROR!"};
    bool is_damaged = slice_contains(text, '+') && matches_one(text, NUMBERS, COUNT_OF(NUMBERS));

    for (size_t i = 0; slice_starts_with(text, SLICE("#")) && i < COUNT_OF(FAULTS); i++)
        is_damaged |= slice_equal(text, sipauth_text(FAULTS[i]));
    if (is_damaged || slice_matches(text, SLICE("=\"*\"")))
        return fail(error,
                    "a spreadsheet has turned the %s into a rounded number or a formula; format "
                    "its column as text, and fill it again from the original",
                    what);
    return !has_invisible_edge(text) ||
           fail(error, "the %s starts or ends with a no-break space or an invisible character",
                what);
}

bool sheet_check_name(const struct sheet_row *row, slice name, struct error *error)
{
    const struct layout *layout = &row->sheet->layout;

    if (is_null(name) && may_be_dump(row->sheet))
        return fail(error, "the name is NULL");
    if ((layout->may_be_escaped && slice_contains(name, '\\')) ||
        (!layout->style.has_quotes && is_quoted(name)))
        return fail(error, "a backslash or quotes in the name may be escapes; use CSV with commas");
    if (slice_matches(name, SLICE("#.0")))
        return fail(error, "the name ends in .0, as if saved as a number; save its column as text");
    return check_undamaged("name", name, error);
}

/* If one backslash starts no escape, then nothing has escaped this text. */
static bool looks_escaped(slice text)
{
    for (size_t i = 0; i < text.len; i++) {
        if (text.ptr[i] == '\\' &&
            (++i == text.len || !slice_contains(SLICE("\\0bfnrtv"), text.ptr[i])))
            return false;
    }
    return slice_contains(text, '\\');
}

/* A spreadsheet would not have quoted this password, so the quotes may be its own. */
static bool has_needless_quotes(slice line, slice password)
{
    if (has_any(password, SLICE("\",;\t ")))
        return false;
    while (line.len > 0) {
        slice field = slice_split(&line, '\t');

        if (is_quoted(field) && slice_equal(inside(field), password))
            return true;
    }
    return false;
}

static bool check_literal(const struct sheet *sheet, slice password, struct error *error)
{
    const struct layout *layout = &sheet->layout;

    if ((layout->may_be_escaped && looks_escaped(password)) ||
        (layout->is_aligned && slice_matches(password, SLICE("*\\x*"))))
        return fail(error, "a backslash in the password may be an escape of mysql or psql, or "
                           "itself; use CSV with commas");
    if (layout->style.has_quotes
            ? layout->may_be_escaped && has_needless_quotes(sheet->line, password)
            : !layout->is_aligned && is_quoted(password))
        return fail(error, "the quotes around the password may be part of it; use CSV with commas");
    return check_undamaged("password", password, error);
}

static bool settle_spaces(const struct sheet_row *row, slice *password, struct error *error)
{
    enum stated keeps_spaces = row->source->hints.keeps_spaces;
    slice trimmed = slice_trim(*password);

    if (row->sheet->layout.is_aligned) {
        /* Text is aligned left, so spaces before it are its own. */
        slice unpadded = slice_between(password->ptr, trimmed.ptr + trimmed.len);

        if (unpadded.len != password->len && keeps_spaces != STATED_NO)
            return fail(error, "an aligned table hides any spaces that end a password; use CSV, "
                               "or give --assume padding if no password ends with one");
        *password = unpadded;
    } else if (keeps_spaces == STATED_NO) {
        *password = trimmed;
    } else if (keeps_spaces == UNSTATED && row->sheet->pads_passwords && is_padded(*password)) {
        return fail(error, "both the password and its title have spaces around them; give --assume "
                           "padding to drop them, or --assume spaces if they are part of it");
    }
    return true;
}

static bool has_hash(const struct sheet_row *row)
{
    for (enum column column = 0; column < COLUMN_COUNT; column++) {
        if (is_in(HASHES, column) && row->cells[column].len > 0)
            return true;
    }
    return false;
}

bool sheet_password(const struct sheet_row *row, enum column column, slice *password,
                    struct error *error)
{
    slice trimmed = slice_trim(row->cells[column]);
    uint64_t sum;

    *password = row->cells[column];
    if (slice_equal_nocase(row->cells[COLUMN_USERNAME], SLICE("total")) &&
        slice_to_number(trimmed, &sum))
        return fail(error, "this row looks like a total, not an account; remove it");
    if (is_null(trimmed) && !has_hash(row))
        return fail(error, "the password is NULL, which may mean that there is none; empty the "
                           "field, or add the account with user add");
    if (is_null(trimmed) || (trimmed.len == 0 && row->sheet->pads_passwords))
        password->len = 0;
    return password->len == 0 ||
           (settle_spaces(row, password, error) && check_literal(row->sheet, *password, error));
}

void sheet_write_reading(struct writer *out, slice cell, int number)
{
    enum { AS_WRITTEN, TRIMMED, UNESCAPED, UNQUOTED };

    if (number == TRIMMED)
        cell = slice_trim(cell);
    if (number == UNQUOTED && is_quoted(cell))
        cell = inside(cell);
    for (size_t i = 0; i < cell.len; i++) {
        char c = cell.ptr[i];

        if (i + 1 < cell.len && number == UNESCAPED && c == '\\')
            c = cell.ptr[++i] == 't' ? '\t' : cell.ptr[i];
        else if (number == UNQUOTED && c == '"')
            i++;
        write_char(out, c);
    }
}

bool sheet_name_hash(const struct import_hints *hints, slice *hash, struct writer *space,
                     struct error *error)
{
    size_t start = space->len;

    if (hash->len != SHA2_DIGITS || has_any(*hash, SLICE(":${")))
        return true;
    if (hints->is_sha256 == UNSTATED)
        return fail(error, "an H(A1) of 64 digits does not tell its algorithm; give --assume "
                           "SHA-256 or --assume SHA-512-256");
    write_string(space, hints->is_sha256 == STATED_YES ? "SHA-256:" : "SHA-512-256:");
    write_slice(space, *hash);
    *hash = slice_skip(writer_text(space), start);
    return true;
}
