/*
 * The `ldif` format (RFC 2849), as slapcat and ldapsearch write it. OpenLDAP decodes each value,
 * but is never shown a URL, and its reader of records is not used: that one follows `include`.
 */
#include <lber.h>
#include <stdio.h> /* which ldif.h needs, and does not include */

#include <ldif.h>
#include <openssl/crypto.h>
#include <time.h>

#include "ctl/import/colon_file.h"
#include "ctl/import/shadow.h"
#include "ctl/output.h"
#include "text/encoding.h"

/* LINE_KEPT is for a line after unfolding. Attributes that we do not read may be longer. */
enum { LINE_KEPT = 4096, DIGEST_AND_SALT_MAX = 128 };

struct kept {
    size_t len;
    char text[LINE_KEPT];
};

/* In rising order of preference: a password serves every algorithm. */
enum secret_kind { NO_SECRET, HASHED, PLAIN };

struct fault {
    size_t line; /* 0 if there is none */
    struct error error;
};

struct record {
    enum { BETWEEN_RECORDS, ENTRY, SEARCH_NOTE } kind;
    size_t line;
    struct kept dn;
    struct kept uid;
    size_t uid_count;
    bool uid_is_in_dn;
    bool has_class;
    bool is_person;
    struct kept secret;
    enum secret_kind secret_kind;
    size_t secret_count;
    bool is_locked;
    struct shadow_ageing ageing;
    struct fault fault;
    struct fault secret_fault; /* counts only if no other value can be used */
};

/* Entries that get one warning together. */
struct tally {
    size_t count;
    size_t first_line;
};

struct ldif {
    const struct import_source *source;
    char space[LINE_KEPT + 1];
    struct writer unfolded;
    size_t line; /* where `unfolded` starts; 0 if no line is open */
    bool is_base64;
    bool has_entries;
    bool is_search; /* ldapsearch's own form, which ends with a result */
    bool has_result;
    struct record record;
    struct tally several_secrets;
    struct tally not_people;
};

static void keep(struct kept *kept, slice text)
{
    struct writer out = WRITER_ON(kept->text);

    write_slice(&out, text);
    kept->len = out.len;
}

static slice kept_text(const struct kept *kept)
{
    return (slice){kept->text, kept->len};
}

static bool is_named(slice name, const char *wanted)
{
    return slice_equal_nocase(name, sipauth_text(wanted));
}

static void note_fault(const struct ldif *ldif, struct fault *fault, const struct error *error)
{
    if (fault->line == 0)
        *fault = (struct fault){ldif->line, *error};
}

static void offer_secret(struct record *record, enum secret_kind kind, slice secret)
{
    if (kind <= record->secret_kind)
        return;
    record->secret_kind = kind;
    keep(&record->secret, secret);
}

static bool read_user_password(struct ldif *ldif, slice value, struct error *error)
{
    slice field = slice_trim(value);

    if (!field_skip_plain_mark(&value)) {
        if (field.len == 0)
            return true;
        if (field_is_locked(field)) {
            ldif->record.is_locked = true;
            return true;
        }
        /* To a directory, 13 characters without {CRYPT} are a password, and never DES. */
        if (field_looks_hashed(field)) {
            if (field_scheme(field) == SIPAUTH_SCHEME_UNKNOWN)
                return field_fail_as_hash(field, error);
            offer_secret(&ldif->record, HASHED, field);
            return true;
        }
    }
    if (!ldif->is_base64 && !field_settle_spaces(&value, &ldif->source->hints, error))
        return false;
    if (value.len > 0)
        offer_secret(&ldif->record, PLAIN, value);
    return true;
}

/* RFC 3112's SCHEME$SALT$DIGEST holds the same as {SMD5} or {SSHA}. */
static bool read_auth_password(struct ldif *ldif, slice value, struct error *error)
{
    enum { MD5_SIZE = 16, SHA1_SIZE = 20 };
    char bytes[DIGEST_AND_SALT_MAX];
    char text[2 * DIGEST_AND_SALT_MAX];
    struct writer joined = WRITER_ON(bytes);
    struct writer hash = WRITER_ON(text);
    slice scheme = slice_trim(slice_split(&value, '$'));
    slice salt = slice_trim(slice_split(&value, '$'));
    bool is_md5 = is_named(scheme, "MD5");

    if (!is_md5 && !is_named(scheme, "SHA1"))
        return fail(error, "only the schemes MD5 and SHA1 of authPassword can be used");
    bool is_sound = base64_decode(&joined, slice_trim(value)) &&
                    joined.len == (is_md5 ? MD5_SIZE : SHA1_SIZE) && base64_decode(&joined, salt);
    write_string(&hash, salt.len > 0 ? "{S" : "{");
    write_string(&hash, is_md5 ? "MD5}" : "SHA}");
    write_base64(&hash, bytes, joined.len);
    is_sound = is_sound && field_scheme(writer_text(&hash)) != SIPAUTH_SCHEME_UNKNOWN;
    if (is_sound)
        offer_secret(&ldif->record, HASHED, writer_text(&hash));
    OPENSSL_cleanse(bytes, sizeof(bytes));
    OPENSSL_cleanse(text, sizeof(text));
    return is_sound || fail(error, "the authPassword is cut short or malformed");
}

/* Of several, the one that names the entry is the login. */
static void read_uid(struct record *record, slice uid)
{
    slice dn = kept_text(&record->dn);
    slice rdn = slice_split(&dn, ',');
    bool is_in_dn = is_named(slice_trim(slice_split(&rdn, '=')), "uid") &&
                    slice_equal_nocase(slice_trim(rdn), uid);

    if (record->uid_count++ == 0 || is_in_dn)
        keep(&record->uid, uid);
    record->uid_is_in_dn |= is_in_dn;
}

static bool is_class_of_people(slice name)
{
    return slice_matches(name, SLICE("*person")) || slice_matches(name, SLICE("*user")) ||
           is_named(name, "posixAccount") || is_named(name, "shadowAccount");
}

/* Generalized times in UTC sort as text. */
static bool read_time_limit(struct record *record, slice value, bool is_end, struct error *error)
{
    char now[sizeof("YYYYmmddHHMMSS")];
    slice digits = slice_head(value, sizeof(now) - 1);
    time_t seconds = time(NULL);
    struct tm parts;
    uint64_t number;

    if (value.len < sizeof(now) || value.ptr[value.len - 1] != 'Z' ||
        !slice_to_number(digits, &number))
        return fail(error, "a time is not of the form 20301231235959Z");
    if (gmtime_r(&seconds, &parts) == NULL ||
        strftime(now, sizeof(now), "%Y%m%d%H%M%S", &parts) == 0)
        return fail(error, "the system's clock is out of range");
    record->is_locked |= (slice_compare(digits, sipauth_text(now)) <= 0) == is_end;
    return true;
}

static bool read_days(slice value, struct shadow_days *days, struct error *error)
{
    return shadow_read_days(value, days) || fail(error, "a date or an age is not a number of days");
}

/* In place. */
static bool decode_value(struct ldif *ldif, slice *value, struct error *error)
{
    slice line = writer_text(&ldif->unfolded);
    slice rest = slice_skip(line, slice_find(line, ':') + 1);
    struct berval type;
    struct berval decoded;
    int is_allocated; /* only for a URL */

    if (slice_starts_with(rest, SLICE("<")))
        return fail(error, "the value is a URL, which is never fetched");
    if (ldif->unfolded.overflowed)
        return fail(error, "the attribute is longer than %d bytes", LINE_KEPT);
    ldif->is_base64 = slice_starts_with(rest, SLICE(":"));
    *value = SLICE("");
    if (slice_equal(slice_trim(rest), SLICE(":")) && ldif->is_base64)
        return true;
    ldif->space[ldif->is_base64 ? slice_trim(line).len : line.len] = '\0';
    if (ldif_parse_line2(ldif->space, &type, &decoded, &is_allocated) != 0)
        return fail(error, "the value is not valid base64");
    *value = (slice){decoded.bv_val, decoded.bv_len};
    return true;
}

enum attribute {
    USER_PASSWORD,
    AUTH_PASSWORD,
    DN,
    UID,
    OBJECT_CLASS,
    LOCKED_TIME,
    ACCOUNT_LOCK,
    START_TIME,
    END_TIME,
    LAST_CHANGE,
    MAX_AGE,
    INACTIVE,
    EXPIRY,
    ATTRIBUTES
};

static const char *const ATTRIBUTE_NAMES[ATTRIBUTES] = {
    [USER_PASSWORD] = "userPassword",
    [AUTH_PASSWORD] = "authPassword",
    [DN] = "dn",
    [UID] = "uid",
    [OBJECT_CLASS] = "objectClass",
    [LOCKED_TIME] = "pwdAccountLockedTime",
    [ACCOUNT_LOCK] = "nsAccountLock",
    [START_TIME] = "pwdStartTime",
    [END_TIME] = "pwdEndTime",
    [LAST_CHANGE] = "shadowLastChange",
    [MAX_AGE] = "shadowMax",
    [INACTIVE] = "shadowInactive",
    [EXPIRY] = "shadowExpire",
};

static bool read_value(struct ldif *ldif, enum attribute attribute, slice value,
                       struct error *error)
{
    struct record *record = &ldif->record;
    slice word = slice_trim(value);

    switch (attribute) {
    case USER_PASSWORD:
        return read_user_password(ldif, value, error);
    case AUTH_PASSWORD:
        return read_auth_password(ldif, value, error);
    case DN:
        keep(&record->dn, word);
        return true;
    case UID:
        read_uid(record, word);
        return true;
    case OBJECT_CLASS:
        record->has_class = true;
        record->is_person |= is_class_of_people(word);
        return true;
    case START_TIME:
    case END_TIME:
        return read_time_limit(record, word, attribute == END_TIME, error);
    case LAST_CHANGE:
        return read_days(word, &record->ageing.last_change, error);
    case MAX_AGE:
        return read_days(word, &record->ageing.max_age, error);
    case INACTIVE:
        return read_days(word, &record->ageing.inactive, error);
    case EXPIRY:
        return read_days(word, &record->ageing.expiry, error);
    default:
        record->is_locked |= attribute == LOCKED_TIME || !is_named(word, "false");
        return true;
    }
}

static void read_attribute(struct ldif *ldif, slice name)
{
    struct record *record = &ldif->record;
    enum attribute attribute = 0;
    struct error error;
    slice value;

    while (attribute < ATTRIBUTES && !is_named(name, ATTRIBUTE_NAMES[attribute]))
        attribute++;
    if (attribute == ATTRIBUTES)
        return;
    bool is_secret = attribute == USER_PASSWORD || attribute == AUTH_PASSWORD;
    record->secret_count += is_secret;
    if (!decode_value(ldif, &value, &error))
        note_fault(ldif, &record->fault, &error);
    else if (!read_value(ldif, attribute, value, &error))
        note_fault(ldif, is_secret ? &record->secret_fault : &record->fault, &error);
}

/* What ldapsearch writes between entries. */
static bool read_search_note(struct ldif *ldif, slice name, slice value, struct error *error)
{
    enum { SIZE_LIMIT_EXCEEDED = 4 };
    uint64_t code;

    ldif->record.kind = SEARCH_NOTE;
    /* A cookie promises another page. */
    if (is_named(name, "pagedresults") && !slice_matches(value, SLICE("*cookie=")))
        ldif->has_result = false;
    if (!is_named(name, "result"))
        return true;
    if (!slice_to_number(slice_split(&value, ' '), &code) || code > UINT16_MAX)
        return fail(error, "the search's result is not a code of LDAP");
    ldif->has_result = true;
    return code == 0 || fail(error, "the search ended with error %u%s, so people may be missing",
                             (unsigned)code, code == SIZE_LIMIT_EXCEEDED ? ", a size limit" : "");
}

/* A fault here leaves in doubt who is in the file, so --skip-invalid does not pass it. */
static bool read_unfolded(struct ldif *ldif, struct error *error)
{
    struct record *record = &ldif->record;
    slice line = slice_trim(writer_text(&ldif->unfolded));
    slice value = line;
    slice description = slice_split(&value, ':');
    slice name = slice_trim(slice_split(&description, ';'));

    ldif->is_search |= slice_equal(line, SLICE("# extended LDIF"));
    if (slice_starts_with(line, SLICE("# no data for entry id=")))
        return fail(error, "slapcat could not read an entry, so people may be missing");
    if (slice_starts_with(line, SLICE("#")))
        return true;
    if (is_named(name, "changetype"))
        return fail(error, "this is a change record; give a dump from slapcat or ldapsearch");
    if (!slice_contains(line, ':') || slice_contains(name, ' ') || slice_contains(name, '_'))
        return fail(error, "the line is not ATTRIBUTE: VALUE; is it an error from the dump?");
    if (is_named(name, "dn")) {
        if (record->kind == ENTRY)
            return fail(error, "an empty line must come before each dn");
        record->kind = ENTRY;
        record->line = ldif->line;
        ldif->has_entries = true;
        ldif->has_result = false;
    }
    if (record->kind == ENTRY) {
        read_attribute(ldif, name);
        return true;
    }
    if (is_named(name, "include"))
        return fail(error, "an include is never followed; join the files into one");
    if (is_named(name, "version"))
        return slice_equal(slice_trim(value), SLICE("1")) || fail(error, "the version must be 1");
    if (record->kind == SEARCH_NOTE || is_named(name, "search") || is_named(name, "result") ||
        is_named(name, "ref"))
        return read_search_note(ldif, name, slice_trim(value), error);
    return fail(error, "an entry must start with its dn");
}

static bool end_line(struct ldif *ldif, struct error *error)
{
    bool is_read = ldif->line == 0 || read_unfolded(ldif, error) ||
                   fail(error, "%s:%zu: %s", ldif->source->input.name, ldif->line, error->text);

    ldif->unfolded = (struct writer){.data = ldif->space, .capacity = LINE_KEPT};
    ldif->line = 0;
    return is_read;
}

static void tally_add(struct tally *tally, size_t line)
{
    if (tally->count++ == 0)
        tally->first_line = line;
}

static void tally_warn(const struct tally *tally, const char *file, const char *text)
{
    if (tally->count > 0)
        print_warning("%s:%zu: %s (%zu in all)", file, tally->first_line, text, tally->count);
}

static bool reject(const struct ldif *ldif, struct import_entry *entry, const struct fault *fault,
                   struct error *error)
{
    entry->place.line = fault->line;
    *error = fault->error;
    return import_reject(ldif->source, entry, error);
}

static bool take_person(struct ldif *ldif, struct error *error)
{
    const struct record *record = &ldif->record;
    struct import_entry entry = {.place = {ldif->source->input.name, record->line}};

    if (record->uid_count > 1 && !record->uid_is_in_dn) {
        error_set(error, "the entry has several uid values, and its dn starts with none of them");
        return import_reject(ldif->source, &entry, error);
    }
    entry.name = kept_text(&record->uid);
    const char *why =
        record->is_locked ? "the account is locked" : shadow_why_expired(&record->ageing);
    if (why != NULL)
        return import_pass_over(ldif->source, &entry, why, error);
    if (record->fault.line != 0)
        return reject(ldif, &entry, &record->fault, error);
    if (record->uid_count == 0)
        return import_pass_over(ldif->source, &entry, "the entry has no uid", error);
    if (record->secret_kind == NO_SECRET && record->secret_fault.line != 0)
        return reject(ldif, &entry, &record->secret_fault, error);
    if (record->secret_kind == NO_SECRET)
        return import_pass_over(ldif->source, &entry,
                                "the entry has no password, or the dump may not read it", error);
    if (record->secret_count > 1)
        tally_add(&ldif->several_secrets, record->line);
    *(record->secret_kind == PLAIN ? &entry.password : &entry.hashes) = kept_text(&record->secret);
    return import_take(ldif->source, &entry, error);
}

static bool end_record(struct ldif *ldif, struct error *error)
{
    const struct record *record = &ldif->record;
    bool has_uid = record->uid_count > 0;
    bool has_secret = record->secret_count > 0;
    bool is_done = true;

    /* A search for some attributes may leave out objectClass, and a fault may hide it. */
    if (record->fault.line != 0 || (has_uid && !record->has_class) ||
        (record->is_person && (has_uid || has_secret)))
        is_done = take_person(ldif, error);
    else if (has_uid && has_secret)
        tally_add(&ldif->not_people, record->line);
    OPENSSL_cleanse(&ldif->record, sizeof(ldif->record));
    return is_done;
}

static bool read_line(const struct text_line *line, void *context, struct error *error)
{
    struct ldif *ldif = context;
    slice text = line->text;

    /* Joining two files leaves the second one's mark at the start of a line. */
    if (slice_starts_with(text, SLICE(UTF8_BYTE_ORDER_MARK)))
        text = slice_skip(text, strlen(UTF8_BYTE_ORDER_MARK));
    if (slice_trim(text).len == 0)
        return end_line(ldif, error) && end_record(ldif, error);
    if (ascii_is_space(text.ptr[0])) {
        if (text.ptr[0] != ' ' || ldif->line == 0)
            return fail(error, "%s:%zu: only a folded line may be indented, and by a space",
                        line->file, line->number);
        text = slice_skip(text, 1);
    } else if (end_line(ldif, error)) {
        ldif->line = line->number;
    } else {
        return false;
    }
    /* In two parts, so that a line which is too long keeps its attribute's name. */
    write_slice(&ldif->unfolded, slice_head(text, LINE_KEPT));
    write_slice(&ldif->unfolded, slice_skip(text, LINE_KEPT));
    return true;
}

static bool read_records(struct ldif *ldif, struct error *error)
{
    const char *file = ldif->source->input.name;

    if (!text_file_read(&ldif->source->input, read_line, ldif, error) || !end_line(ldif, error))
        return false;
    if (ldif->is_search && !ldif->has_result)
        return fail(error, "%s: the dump ends before the search's result, so people may be missing",
                    file);
    if (!ldif->has_entries)
        return fail(error, "%s: the file has no entries", file);
    if (!end_record(ldif, error))
        return false;
    tally_warn(&ldif->several_secrets, file,
               "of an entry's several passwords only one is kept: the first in plain text, or "
               "else the first usable hash");
    tally_warn(
        &ldif->not_people, file,
        "an entry with a uid and a password is ignored, as no objectClass makes it a person");
    return true;
}

static bool read_ldif(const struct import_source *source, struct error *error)
{
    struct ldif ldif = {.source = source};
    bool is_read = read_records(&ldif, error);

    OPENSSL_cleanse(&ldif, sizeof(ldif));
    return is_read;
}

/* An htpasswd file may have a user named dn, but no attributes after it. */
static bool recognise_ldif(const struct import_sample *sample)
{
    bool has_dn = false;

    for (slice rest = sample->text; rest.len > 0;) {
        slice line = slice_trim(slice_split(&rest, '\n'));

        if (slice_equal(line, SLICE("# extended LDIF")))
            return true;
        slice name = slice_trim(slice_split(&line, ':'));
        if (is_named(name, "dn") && slice_starts_with(line, SLICE(" ")) &&
            slice_contains(line, '='))
            return true;
        if (has_dn && (is_named(name, "objectClass") || is_named(name, "uid")))
            return true;
        has_dn |= is_named(name, "dn");
    }
    return false;
}

const struct import_format LDIF_FORMAT = {"ldif", "a directory's dump, from slapcat or ldapsearch",
                                          recognise_ldif, read_ldif};
