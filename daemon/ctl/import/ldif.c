/* The `ldif` format: the people in a directory's dump, as slapcat and ldapsearch write it. */
#include <openssl/crypto.h>
#include <time.h>

#include "ctl/import/ldif_password.h"
#include "ctl/import/shadow.h"
#include "ctl/output.h"

struct kept {
    size_t len;
    char text[LDIF_LINE_KEPT];
};

struct fault {
    size_t line; /* 0 if there is none */
    struct error error;
};

struct record {
    size_t line;
    struct kept dn;
    struct kept uid;
    size_t uid_count;
    bool uid_is_in_dn;
    bool has_class;
    bool is_person;
    bool is_tombstone;
    struct ldif_password password;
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

static void note_fault(struct fault *fault, size_t line, const struct error *error)
{
    if (fault->line == 0)
        *fault = (struct fault){line, *error};
}

/* Of several, the one that names the entry is the login. */
static void read_uid(struct record *record, slice uid)
{
    slice dn = kept_text(&record->dn);
    slice rdn = slice_split(&dn, ',');
    bool is_in_dn = is_word(slice_trim(slice_split(&rdn, '=')), "uid") &&
                    slice_equal_nocase(slice_trim(rdn), uid);

    if (record->uid_count++ == 0 || is_in_dn)
        keep(&record->uid, uid);
    record->uid_is_in_dn |= is_in_dn;
}

static bool is_class_of_people(slice name)
{
    return slice_matches(name, SLICE("*person")) || slice_matches(name, SLICE("*user")) ||
           is_word(name, "posixAccount") || is_word(name, "shadowAccount");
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

static bool read_value(struct ldif *ldif, enum attribute attribute, slice value, bool is_base64,
                       struct error *error)
{
    struct record *record = &ldif->record;
    slice word = slice_trim(value);

    switch (attribute) {
    case USER_PASSWORD:
        return ldif_read_user_password(&record->password, value, is_base64, &ldif->source->hints,
                                       error);
    case AUTH_PASSWORD:
        return ldif_read_auth_password(&record->password, value, error);
    case DN:
        keep(&record->dn, word);
        return true;
    case UID:
        read_uid(record, word);
        return true;
    case OBJECT_CLASS:
        record->has_class = true;
        record->is_tombstone |= is_word(word, "nsTombstone");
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
        record->is_locked |= attribute == LOCKED_TIME || !is_word(word, "false");
        return true;
    }
}

/* A replica of 389 Directory Server dumps old values and entries too, and marks them. */
static bool is_deleted(slice options)
{
    return slice_matches(options, SLICE("*;deleted*")) || slice_matches(options, SLICE("deleted*"));
}

static void read_attribute(const struct ldif_attribute *given, void *context)
{
    struct ldif *ldif = context;
    struct record *record = &ldif->record;
    enum attribute attribute = 0;
    struct error error;
    slice value;

    while (attribute < ATTRIBUTES && !is_word(given->name, ATTRIBUTE_NAMES[attribute]))
        attribute++;
    if (attribute == ATTRIBUTES || is_deleted(given->options))
        return;
    if (attribute == DN)
        record->line = given->line;
    bool is_secret = attribute == USER_PASSWORD || attribute == AUTH_PASSWORD;
    record->secret_count += is_secret;
    if (!ldif_attribute_decode(given, &value, &error))
        note_fault(&record->fault, given->line, &error);
    else if (!read_value(ldif, attribute, value, given->is_base64, &error))
        note_fault(is_secret ? &record->secret_fault : &record->fault, given->line, &error);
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
    const char *why = record->is_locked || record->password.is_locked
                          ? "the account is locked"
                          : shadow_why_expired(&record->ageing);
    if (why != NULL)
        return import_pass_over(ldif->source, &entry, why, error);
    if (record->fault.line != 0)
        return reject(ldif, &entry, &record->fault, error);
    if (record->uid_count == 0)
        return import_pass_over(ldif->source, &entry, "the entry has no uid", error);
    if (record->password.kind == NO_SECRET && record->secret_fault.line != 0)
        return reject(ldif, &entry, &record->secret_fault, error);
    if (record->password.kind == NO_SECRET)
        return import_pass_over(ldif->source, &entry,
                                "the entry has no password, or the dump may not read it", error);
    if (record->secret_count > 1)
        tally_add(&ldif->several_secrets, record->line);
    *(record->password.kind == PLAIN ? &entry.password : &entry.hashes) =
        (slice){record->password.text, record->password.len};
    return import_take(ldif->source, &entry, error);
}

static bool end_entry(void *context, struct error *error)
{
    struct ldif *ldif = context;
    const struct record *record = &ldif->record;
    bool has_uid = record->uid_count > 0 && !record->is_tombstone;
    bool has_secret = record->secret_count > 0 && !record->is_tombstone;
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

static bool read_ldif(const struct import_source *source, struct error *error)
{
    const char *file = source->input.name;
    struct ldif ldif = {.source = source};
    const struct ldif_visitor visitor = {read_attribute, end_entry, &ldif};
    bool is_read = ldif_records_read(&source->input, &visitor, error);

    OPENSSL_cleanse(&ldif.record, sizeof(ldif.record));
    if (!is_read)
        return false;
    tally_warn(&ldif.several_secrets, file,
               "of an entry's several passwords only one is kept: the first in plain text, or "
               "else the first usable hash");
    tally_warn(
        &ldif.not_people, file,
        "an entry with a uid and a password is ignored, as no objectClass makes it a person");
    return true;
}

const struct import_format LDIF_FORMAT = {"ldif", "a directory's dump, from slapcat or ldapsearch",
                                          ldif_records_recognise, read_ldif};
