/* The `htpasswd` format of Apache and nginx: NAME:HASH[:COMMENT], or NAME:PASSWORD. */
#include "ctl/import/colon_file.h"
#include "ctl/import/password_field.h"

static bool is_header(const struct colon_row *row)
{
    return (slice_matches(row->fields[0], SLICE("user*")) ||
            slice_matches(row->fields[0], SLICE("*name")) ||
            slice_matches(row->fields[0], SLICE("login"))) &&
           slice_matches(row->fields[1], SLICE("password")) &&
           !slice_matches(row->fields[0], SLICE("*#"));
}

static bool read_password(struct colon_row *row, slice password, const struct import_hints *hints,
                          struct error *error)
{
    if (row->count > 2)
        return fail(error, "nothing tells whether the second colon is part of the password or "
                           "starts a comment; import such a password from CSV");
    /* It would become an account that anyone can guess. */
    if (is_header(row))
        return fail(error, "this line is a header, and an htpasswd file has none");
    row->entry.password = password;
    return field_settle_spaces(&row->entry.password, hints, error);
}

static bool read_secret(struct colon_row *row, const struct import_hints *hints,
                        struct error *error)
{
    slice field = row->fields[1];
    enum sipauth_scheme scheme = field_scheme(field);

    if (scheme == SIPAUTH_SCHEME_CRYPT_DES && !field_looks_hashed(field)) {
        if (hints->is_des == UNSTATED)
            return fail(error, "these 13 characters may be a DES hash or the password itself; "
                               "give --assume des or --assume plain");
        if (hints->is_des == STATED_NO)
            return read_password(row, row->after_name, hints, error);
    }
    if (scheme != SIPAUTH_SCHEME_UNKNOWN) {
        row->entry.hashes = field;
        return true;
    }
    if (!field_looks_hashed(field))
        return read_password(row, row->after_name, hints, error);
    field_fail_as_hash(field, error);
    return fail(error, "%s. If it is the password itself, write {PLAIN} before it", error->text);
}

static bool read_row(const struct import_source *source, struct colon_row *row, struct error *error)
{
    slice password = row->after_name;
    bool is_read;

    if (row->count < 2 || row->count > 3)
        is_read = fail(error, "an htpasswd line is NAME:HASH, and this one has %zu colons",
                       row->count - 1);
    else if (field_skip_plain_mark(&password))
        is_read = read_password(row, password, &source->hints, error);
    else if (field_is_locked(row->fields[1]))
        return import_pass_over(source, &row->entry, "it is locked or has no password", error);
    else
        is_read = read_secret(row, &source->hints, error);
    return is_read ? import_take(source, &row->entry, error)
                   : import_reject(source, &row->entry, error);
}

static bool read_htpasswd(const struct import_source *source, struct error *error)
{
    return colon_file_read(source, read_row, error);
}

static bool has_hash(const struct colon_row *row)
{
    return (row->count == 2 || row->count == 3) &&
           field_scheme(row->fields[1]) != SIPAUTH_SCHEME_UNKNOWN &&
           field_looks_hashed(row->fields[1]);
}

/* Not `key: value`, a URL, or a row of a table that happens to have a colon. */
static bool is_bare_pair(const struct colon_row *row)
{
    for (const char *c = " \t,;=\"{<"; *c != '\0'; c++) {
        if (slice_contains(row->fields[0], *c))
            return false;
    }
    return row->count == 2 && !slice_starts_with(row->after_name, SLICE(" ")) &&
           !slice_starts_with(row->after_name, SLICE("//"));
}

static bool recognise_htpasswd(const struct import_sample *sample)
{
    size_t rows = colon_file_count(sample, NULL);

    return colon_file_count(sample, has_hash) > 0 ||
           (rows > 0 && colon_file_count(sample, is_bare_pair) == rows);
}

const struct import_format HTPASSWD_FORMAT = {"htpasswd", "Apache's or nginx's NAME:HASH lines",
                                              recognise_htpasswd, read_htpasswd};
