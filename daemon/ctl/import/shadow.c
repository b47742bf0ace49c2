/* The `shadow` format: the nine fields of shadow(5). */
#include "ctl/import/shadow.h"

#include <time.h>

#include "ctl/import/colon_file.h"
#include "ctl/import/password_field.h"

enum { NAME, HASH, LAST_CHANGE, MIN_AGE, MAX_AGE, WARNING, INACTIVE, EXPIRY, RESERVED, FIELDS };
enum { PASSWD_UID = 2, PASSWD_GID = 3, PASSWD_HOME = 5, PASSWD_FIELDS = 7 };
enum { SECONDS_PER_DAY = 86400 };

bool shadow_read_days(slice text, struct shadow_days *days)
{
    uint64_t number;

    *days = (struct shadow_days){0};
    if (text.len == 0 || slice_equal(text, SLICE("-1")))
        return true;
    if (!slice_to_number(text, &number))
        return false;
    *days = (struct shadow_days){true, number < UINT32_MAX ? (uint32_t)number : UINT32_MAX};
    return true;
}

const char *shadow_why_expired(const struct shadow_ageing *ageing)
{
    uint64_t today = (uint64_t)time(NULL) / SECONDS_PER_DAY;

    /* Programs disagree on an expiry of 0, so it gets the safer reading. */
    if (ageing->expiry.is_set && today >= ageing->expiry.count)
        return "the account has expired";
    /* A password that is only due for a change still logs in. */
    if (ageing->last_change.count > 0 && ageing->max_age.is_set && ageing->inactive.is_set &&
        today >
            (uint64_t)ageing->last_change.count + ageing->max_age.count + ageing->inactive.count)
        return "the password has expired";
    return NULL;
}

static bool read_ageing(const struct colon_row *row, struct shadow_ageing *ageing)
{
    return row->count == FIELDS &&
           shadow_read_days(row->fields[LAST_CHANGE], &ageing->last_change) &&
           shadow_read_days(row->fields[MAX_AGE], &ageing->max_age) &&
           shadow_read_days(row->fields[INACTIVE], &ageing->inactive) &&
           shadow_read_days(row->fields[EXPIRY], &ageing->expiry);
}

static bool is_passwd_row(const struct colon_row *row)
{
    uint64_t id;

    return row->count == PASSWD_FIELDS && slice_to_number(row->fields[PASSWD_UID], &id) &&
           slice_to_number(row->fields[PASSWD_GID], &id) &&
           slice_starts_with(row->fields[PASSWD_HOME], SLICE("/"));
}

static const char *why_no_login(slice hash, const struct shadow_ageing *ageing)
{
    if (hash.len == 0)
        return "the account has no password";
    if (hash.ptr[0] == '!' || hash.ptr[0] == '*' || field_is_locked(hash))
        return "the account is locked";
    return shadow_why_expired(ageing);
}

static bool read_row(const struct import_source *source, struct colon_row *row, struct error *error)
{
    struct import_entry *entry = &row->entry;
    struct shadow_ageing ageing;

    if (is_passwd_row(row))
        return fail(error,
                    "%s:%zu: this is a line of /etc/passwd; the passwords are in /etc/shadow, "
                    "so import that",
                    entry->place.file, entry->place.line);
    if (!read_ageing(row, &ageing)) {
        if (row->count == FIELDS)
            error_set(error, "a date or an age is not a number of days");
        else
            error_set(error, "a shadow line has %d fields, and this one %zu", FIELDS, row->count);
        return import_reject(source, entry, error);
    }
    entry->hashes = row->fields[HASH];
    const char *why = why_no_login(entry->hashes, &ageing);
    if (why != NULL)
        return import_pass_over(source, entry, why, error);
    if (field_scheme(entry->hashes) != SIPAUTH_SCHEME_UNKNOWN)
        return import_take(source, entry, error);
    field_fail_as_hash(entry->hashes, error);
    return import_reject(source, entry, error);
}

static bool read_shadow(const struct import_source *source, struct error *error)
{
    return colon_file_read(source, read_row, error);
}

/* /etc/passwd is claimed too, so that it gets its message. */
static bool is_account_row(const struct colon_row *row)
{
    return read_ageing(row, &(struct shadow_ageing){0}) || is_passwd_row(row);
}

static bool recognise_shadow(const struct import_sample *sample)
{
    return colon_file_count(sample, is_account_row) > 0;
}

const struct import_format SHADOW_FORMAT = {"shadow", "/etc/shadow", recognise_shadow, read_shadow};
