/* Whether a cell is still what its owner once typed. */
#include "ctl/import/sheet_state.h"

enum { SHA2_DIGITS = 64 };

static const column_set HASHES =
    WITH(HASH) | WITH(HA1) | WITH(HA1_SHA256) | WITH(HA1_SHA512T256) | WITH(MD5_CRED);

static bool has_invisible_edge(slice text)
{
    return invisible_length(text) > 0 ||
           (text.len > 2 && invisible_length(slice_skip(text, text.len - 2)) == 2) ||
           (text.len > 3 && invisible_length(slice_skip(text, text.len - 3)) == 3);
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
