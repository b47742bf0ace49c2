/* The `subscriber` format: the table of Kamailio and OpenSIPS, in SQLite or dumped as text. */
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <unistd.h>

#include "ctl/import/subscriber_db.h"
#include "text/encoding.h"

#define SQLITE_MARK "SQLite format 3\0"
#define SECRETS (WITH(PASSWORD) | WITH(HA1) | WITH(HA1_SHA256) | WITH(HA1_SHA512T256))
#define HEADER_NEEDED "the columns username and password (or ha1)"

enum {
    WAL_VERSION_AT = 18, /* in the file's header */
    WAL_VERSION = 2,
    MD5_SIZE = 16,
};

/* Wiped once, after the last row. */
struct scratch {
    char named[256];
    char hashes[512];
    char a1[2048];
};

static column_set choose_columns(column_set titled)
{
    if ((titled & WITH(USERNAME)) == 0 || (titled & SECRETS) == 0)
        return 0;
    return titled & (WITH(USERNAME) | WITH(DOMAIN) | WITH(HA1B) | SECRETS);
}

static void write_hash(struct writer *out, const char *prefix, slice hash)
{
    if (hash.len == 0)
        return;
    write_string(out, prefix);
    write_slice(out, hash);
    write_char(out, ' ');
}

static struct import_entry entry_of(const struct sheet_row *row)
{
    return (struct import_entry){.place = row->place,
                                 .name = row->cells[COLUMN_USERNAME],
                                 .domain = row->cells[COLUMN_DOMAIN],
                                 .hash_realm = row->cells[COLUMN_DOMAIN]};
}

static bool take_subscriber(const struct sheet_row *row, slice password, struct scratch *scratch,
                            struct error *error)
{
    const struct import_hints *hints = &row->source->hints;
    struct import_entry entry = entry_of(row);
    struct writer named = WRITER_ON(scratch->named);
    struct writer hashes = WRITER_ON(scratch->hashes);
    slice ha1 = row->cells[COLUMN_HA1];

    entry.password = password;
    entry.hashes_at_realm = row->cells[COLUMN_HA1B];
    if (!sheet_name_hash(hints, &ha1, &named, error) ||
        !sheet_name_hash(hints, &entry.hashes_at_realm, &named, error))
        return import_reject(row->source, &entry, error);
    write_hash(&hashes, "", ha1);
    write_hash(&hashes, "SHA-256:", row->cells[COLUMN_HA1_SHA256]);
    write_hash(&hashes, "SHA-512-256:", row->cells[COLUMN_HA1_SHA512T256]);
    entry.hashes = writer_text(&hashes);
    if (hashes.overflowed) {
        error_set(error, "a hash is too long");
        return import_reject(row->source, &entry, error);
    }
    if (password.len == 0 && entry.hashes.len == 0)
        return import_pass_over(row->source, &entry, "it has no password and no ha1", error);
    return import_take(row->source, &entry, error);
}

/* Where the text leaves a password in doubt, the row's MD5 H(A1) tells which reading is right. */
static bool prove_password(const struct sheet_row *row, struct scratch *scratch, slice *password)
{
    uint8_t given[MD5_SIZE];
    uint8_t made[MD5_SIZE];
    bool has_md5 = hex_decode(row->cells[COLUMN_HA1], given, sizeof(given));
    bool is_proven = false;

    for (int i = 0; has_md5 && !is_proven && i < PASSWORD_READINGS; i++) {
        struct writer a1 = WRITER_ON(scratch->a1);

        write_slice(&a1, row->cells[COLUMN_USERNAME]);
        write_char(&a1, ':');
        write_slice(&a1, row->cells[COLUMN_DOMAIN]);
        write_char(&a1, ':');
        size_t start = a1.len;
        sheet_write_reading(&a1, row->cells[COLUMN_PASSWORD], i);
        *password = slice_skip(writer_text(&a1), start);
        is_proven = !a1.overflowed && EVP_Digest(a1.data, a1.len, made, NULL, EVP_md5(), NULL) &&
                    CRYPTO_memcmp(given, made, sizeof(made)) == 0;
    }
    OPENSSL_cleanse(given, sizeof(given));
    OPENSSL_cleanse(made, sizeof(made));
    return is_proven;
}

static bool take_text_row(const struct sheet_row *row, void *context, struct error *error)
{
    struct import_entry entry = entry_of(row);
    slice password;

    if (!sheet_check_name(row, entry.name, error))
        return import_reject(row->source, &(struct import_entry){.place = row->place}, error);
    if (!sheet_password(row, COLUMN_PASSWORD, &password, error) &&
        !prove_password(row, context, &password))
        return import_reject(row->source, &entry, error);
    return take_subscriber(row, password, context, error);
}

static const struct sheet_kind SUBSCRIBER_SHEET = {
    .choose = choose_columns,
    .take = take_text_row,
    .header_needed = HEADER_NEEDED,
    .is_dump = true,
};

static bool take_database_row(const struct sheet_row *row, void *context, struct error *error)
{
    return take_subscriber(row, row->cells[COLUMN_PASSWORD], context, error);
}

static const struct sheet_kind SUBSCRIBER_TABLE = {
    .choose = choose_columns,
    .take = take_database_row,
    .header_needed = HEADER_NEEDED,
};

static bool read_subscribers(const struct import_source *source, struct error *error)
{
    char header[WAL_VERSION_AT + 1];
    struct scratch scratch;
    bool is_database = pread(source->input.fd, header, sizeof(header), 0) == sizeof(header) &&
                       slice_starts_with((slice){header, sizeof(header)}, SLICE(SQLITE_MARK));
    bool is_read = is_database
                       ? subscriber_db_read(&SUBSCRIBER_TABLE, source,
                                            header[WAL_VERSION_AT] == WAL_VERSION, &scratch, error)
                       : sheet_read(&SUBSCRIBER_SHEET, source, &scratch, error);

    OPENSSL_cleanse(header, sizeof(header));
    OPENSSL_cleanse(&scratch, sizeof(scratch));
    return is_read;
}

/* A table with a column that only `csv` reads is left to that format. */
static bool recognise_subscribers(const struct import_sample *sample)
{
    if (slice_starts_with(sample->bytes, SLICE(SQLITE_MARK)))
        return true;
    column_set titled = sheet_header(&SUBSCRIBER_SHEET, sample->text);
    return (titled & (WITH(DOMAIN) | WITH(HA1_SHA256) | WITH(HA1_SHA512T256))) != 0 &&
           (titled & (WITH(REALM) | WITH(ALIAS) | WITH(ALGORITHMS) | WITH(DISABLED) | WITH(HASH) |
                      WITH(SCHEME) | WITH(SECRET) | WITH(K))) == 0;
}

const struct import_format SUBSCRIBER_FORMAT = {
    "subscriber", "The table of Kamailio or OpenSIPS: an SQLite file, or text from psql or mysql",
    recognise_subscribers, read_subscribers};
