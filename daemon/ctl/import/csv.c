/* The `csv` format: a sheet of one's own, FreePBX's export, or ours. */
#include <openssl/crypto.h>

#include "ctl/import/acl.h"
#include "ctl/import/sheet.h"
#include "ctl/output.h"

#define EXPORT_COLUMNS                                                                             \
    (WITH(USERNAME) | WITH(REALM) | WITH(ALIAS) | WITH(ALGORITHMS) | WITH(DISABLED) | WITH(HA1) |  \
     WITH(HA1B) | WITH(SCHEME) | WITH(SCHEME_PARAM) | WITH(SIM) | WITH(K) | WITH(OPC) |            \
     WITH(AMF) | WITH(SQN))
#define PBX_COLUMNS (WITH(PBX_USER) | WITH(PBX_REALM) | WITH(PBX_HA1))

struct csv_reader {
    bool has_warned_of_realm;
    char hashes[256]; /* two of 64 digits, each after its algorithm's name */
    struct acl acl;
};

/* In FreePBX, `password` is what a user dials to log in to a device. */
static column_set choose_columns(column_set titled)
{
    if (has_all(titled, WITH(EXTENSION) | WITH(SECRET)))
        return titled & (WITH(EXTENSION) | WITH(SECRET) | WITH(MD5_CRED) | WITH(TECH) | WITH(DENY) |
                         WITH(PERMIT));
    if ((titled & WITH(USERNAME)) == 0 ||
        (titled & (WITH(PASSWORD) | WITH(HA1) | WITH(HASH) | WITH(K))) == 0)
        return 0;
    return titled & (EXPORT_COLUMNS | WITH(PASSWORD) | WITH(HASH) | WITH(OP) | WITH(DOMAIN) |
                     WITH(PINNED) | WITH(MAX_CALLS) | WITH(NETWORKS) | PBX_COLUMNS);
}

/* FreePBX writes a line for each part between ampersands, and those of deny first, in reverse. */
static bool read_rules(const struct sheet_row *row, struct acl *acl, struct error *error)
{
    slice deny = row->cells[COLUMN_DENY];
    slice permit = row->cells[COLUMN_PERMIT];
    bool is_read = !slice_contains(deny, '&') || !slice_contains(deny, '!') ||
                   fail(error, "its deny has both & and !; move the networks with ! to permit");

    acl_start(acl);
    while (is_read && deny.len > 0)
        is_read = acl_add_asterisk(acl, slice_trim(slice_split(&deny, '&')), false, error);
    while (is_read && permit.len > 0)
        is_read = acl_add_asterisk(acl, slice_trim(slice_split(&permit, '&')), true, error);
    acl_end_list(acl);
    return is_read;
}

static bool take_extension(const struct sheet_row *row, struct csv_reader *reader,
                           struct error *error)
{
    struct import_entry entry = {.place = row->place, .hashes = row->cells[COLUMN_MD5_CRED]};
    slice tech = row->cells[COLUMN_TECH];

    if (!sheet_check_name(row, row->cells[COLUMN_EXTENSION], error))
        return import_reject(row->source, &entry, error);
    entry.name = row->cells[COLUMN_EXTENSION];
    if (is_word(tech, "iax2") || is_word(tech, "dahdi") || is_word(tech, "virtual") ||
        is_word(tech, "custom"))
        return import_pass_over(row->source, &entry, "it is not a SIP extension", error);
    if (tech.len > 0 && !is_word(tech, "pjsip") && !is_word(tech, "sip")) {
        error_set(error, "tech must be pjsip, sip, iax2, dahdi, virtual or custom");
        return import_reject(row->source, &entry, error);
    }
    if (!read_rules(row, &reader->acl, error))
        return import_reject(row->source, &entry, error);
    if (entry.hashes.len > 0) {
        if (!reader->has_warned_of_realm)
            print_warning("%s:%zu: md5_cred works only in a realm with the name that the PBX used, "
                          "which is asterisk unless it was changed",
                          row->place.file, row->place.line);
        reader->has_warned_of_realm = true;
        return acl_take(&reader->acl, row->source, entry, error);
    }
    if (slice_equal(slice_trim(row->cells[COLUMN_SECRET]), SLICE("REGEN")))
        return import_pass_over(row->source, &entry, "its secret is REGEN, which is none", error);
    if (!sheet_password(row, COLUMN_SECRET, &entry.password, error))
        return import_reject(row->source, &entry, error);
    if (entry.password.len == 0)
        return import_pass_over(row->source, &entry, "it has no secret", error);
    return acl_take(&reader->acl, row->source, entry, error);
}

/* Its names are exact, however odd they look. */
static bool is_export(const struct sheet_row *row)
{
    return has_all(row->columns, EXPORT_COLUMNS);
}

/* Without the apostrophe that an export puts before what looks like a formula. */
static slice unguarded(const struct sheet_row *row, enum column column)
{
    slice text = row->cells[column];
    bool is_guarded = is_export(row) && text.len >= 2 && text.ptr[0] == '\'' &&
                      slice_contains(SLICE("=+-@'"), text.ptr[1]);

    return slice_skip(text, is_guarded);
}

static slice if_filled(slice text)
{
    return text.len > 0 ? text : SLICE_ABSENT;
}

static bool read_flag(slice text, const char *title, enum stated *flag, struct error *error)
{
    if (text.len == 0)
        *flag = UNSTATED;
    else if (is_word(text, "yes") || is_word(text, "true") || is_word(text, "1"))
        *flag = STATED_YES;
    else if (is_word(text, "no") || is_word(text, "false") || is_word(text, "0"))
        *flag = STATED_NO;
    else
        return fail(error, "%s must be yes or no", title);
    return true;
}

static bool read_sim(const struct sheet_row *row, struct import_entry *entry, struct error *error)
{
    const slice *cells = row->cells;
    enum stated is_sim;

    if (!read_flag(cells[COLUMN_SIM], "sim", &is_sim, error))
        return false;
    entry->sim = (struct sim_text){if_filled(cells[COLUMN_K]), if_filled(cells[COLUMN_OP]),
                                   if_filled(cells[COLUMN_OPC]), if_filled(cells[COLUMN_AMF]),
                                   if_filled(cells[COLUMN_SQN])};
    entry->lacks_sim_keys = is_sim == STATED_YES && entry->sim.k.len == 0;
    if (entry->lacks_sim_keys && (entry->password.len > 0 || entry->hashes.len > 0))
        return fail(error, "sim is yes, but it has a password");
    return is_sim != STATED_NO || entry->sim.k.len == 0 || fail(error, "sim is no, but it has k");
}

static bool read_secret(const struct sheet_row *row, struct import_entry *entry,
                        struct writer *space, struct error *error)
{
    const slice *cells = row->cells;

    if (cells[COLUMN_HA1].len > 0 && cells[COLUMN_HASH].len > 0)
        return fail(error, "it has both ha1 and hash");
    entry->hashes = cells[cells[COLUMN_HASH].len > 0 ? COLUMN_HASH : COLUMN_HA1];
    entry->hashes_at_realm = cells[COLUMN_HA1B];
    entry->scheme = cells[COLUMN_SCHEME];
    entry->scheme_param = unguarded(row, COLUMN_SCHEME_PARAM);
    if (!sheet_password(row, COLUMN_PASSWORD, &entry->password, error))
        return false;
    if (entry->scheme.len > 0 && !is_word(entry->scheme, "plain") &&
        (entry->password.len > 0 || cells[COLUMN_HA1].len == 0))
        return fail(error, "a scheme goes only with ha1, and without a password");
    return sheet_name_hash(&row->source->hints, &entry->hashes, space, error) &&
           sheet_name_hash(&row->source->hints, &entry->hashes_at_realm, space, error) &&
           read_sim(row, entry, error);
}

/* A spreadsheet takes only a whole cell for a number. */
static bool check_aliases(const struct sheet_row *row, struct error *error)
{
    slice aliases = row->cells[COLUMN_ALIAS];

    return aliases.len == 0 || is_export(row) || sheet_check_name(row, aliases, error) ||
           fail(error, "in alias: %s", error->text);
}

static bool take_row(const struct sheet_row *row, void *context, struct error *error)
{
    struct csv_reader *reader = context;
    struct import_entry entry = {.place = row->place};

    if ((row->columns & WITH(EXTENSION)) != 0)
        return take_extension(row, reader, error);
    if (!is_export(row) && !sheet_check_name(row, row->cells[COLUMN_USERNAME], error))
        return import_reject(row->source, &entry, error);
    entry.name = unguarded(row, COLUMN_USERNAME);
    entry.realm = unguarded(row, COLUMN_REALM);
    entry.domain = row->cells[COLUMN_DOMAIN];
    entry.hash_realm = entry.realm.len == 0 ? entry.domain : SLICE_ABSENT;
    entry.aliases = unguarded(row, COLUMN_ALIAS);
    entry.algorithms = row->cells[COLUMN_ALGORITHMS];
    entry.pinned = row->cells[COLUMN_PINNED];
    entry.max_calls = row->cells[COLUMN_MAX_CALLS];
    entry.networks = row->cells[COLUMN_NETWORKS];
    entry.states_pbx_login = is_export(row) || (row->columns & PBX_COLUMNS) != 0;
    entry.pbx_user = unguarded(row, COLUMN_PBX_USER);
    entry.pbx_realm = unguarded(row, COLUMN_PBX_REALM);
    entry.pbx_ha1 = row->cells[COLUMN_PBX_HA1];
    if (!check_aliases(row, error) ||
        !read_flag(row->cells[COLUMN_DISABLED], "disabled", &entry.disabled, error) ||
        !read_secret(row, &entry, &WRITER_ON(reader->hashes), error))
        return import_reject(row->source, &entry, error);
    return import_take(row->source, &entry, error);
}

static const struct sheet_kind CSV_SHEET = {
    .choose = choose_columns,
    .take = take_row,
    .header_needed = "the columns username and password (or ha1 or hash), or FreePBX's extension "
                     "and secret",
    .warns_with = WITH(USERNAME),
};

static bool recognise_csv(const struct import_sample *sample)
{
    return sheet_header(&CSV_SHEET, sample->text) != 0;
}

static bool read_csv(const struct import_source *source, struct error *error)
{
    struct csv_reader reader = {0};
    bool is_read = sheet_read(&CSV_SHEET, source, &reader, error);

    OPENSSL_cleanse(&reader, sizeof(reader));
    return is_read;
}

const struct import_format CSV_FORMAT = {
    "csv", "A table with username and password, or an export of FreePBX or sipauthctl",
    recognise_csv, read_csv};
