/* The `subscriber` format: the table of Kamailio and OpenSIPS, in SQLite or dumped as text. */
#include <errno.h>
#include <limits.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <sqlite3.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/import/sheet.h"
#include "ctl/owner.h"
#include "text/encoding.h"

#define SQLITE_MARK "SQLite format 3\0"
#define SECRETS (WITH(PASSWORD) | WITH(HA1) | WITH(HA1_SHA256) | WITH(HA1_SHA512T256))
#define HEADER_NEEDED "the columns username and password (or ha1)"

enum {
    WAL_VERSION_AT = 18, /* in the file's header */
    WAL_VERSION = 2,
    LOCK_WAIT_MS = 5000,
    VALUE_MAX = 1 << 20,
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

struct database {
    const struct text_source *input;
    sqlite3 *db;
    sqlite3_stmt *rows;
    struct stat status;
    bool is_unlocked;
};

static bool fail_sqlite(const struct database *database, struct error *error)
{
    return fail(error, "%s: %s", database->input->name, sqlite3_errmsg(database->db));
}

/*
 * SQLite needs the path, to find rows that are still in a write-ahead log. Where there is no log it
 * would make one, even to read, unless it is told that the file cannot change.
 */
static bool write_uri(struct database *database, bool uses_wal, struct writer *uri,
                      struct error *error)
{
    const struct text_source *input = database->input;
    char path[PATH_MAX];
    char log[PATH_MAX + sizeof("-wal")];
    struct stat named;

    if (input->path == NULL || fstat(input->fd, &database->status) != 0 ||
        realpath(input->path, path) == NULL || stat(path, &named) != 0 ||
        named.st_dev != database->status.st_dev || named.st_ino != database->status.st_ino)
        return fail(error,
                    "%s: an SQLite database cannot come through a pipe or standard input; give "
                    "the path of its file",
                    input->name);
    snprintf(log, sizeof(log), "%s-wal", path);
    database->is_unlocked = uses_wal && stat(log, &named) != 0 && errno == ENOENT;
    write_literal(uri, "file:");
    for (const char *c = path; *c != '\0'; c++) {
        write_char(uri, '%');
        write_hex(uri, c, 1);
    }
    write_string(uri, database->is_unlocked ? "?immutable=1" : "");
    write_char(uri, '\0');
    return true;
}

/* The file is someone else's, so nothing in its schema may run. Gives the first step's result. */
static bool open_database(struct database *database, bool uses_wal, int *step, struct error *error)
{
    char uri[3 * (size_t)PATH_MAX + sizeof("file:?immutable=1")];

    if (!write_uri(database, uses_wal, &WRITER_ON(uri), error))
        return false;
    if (sqlite3_open_v2(uri, &database->db, SQLITE_OPEN_READONLY | SQLITE_OPEN_URI, NULL) !=
        SQLITE_OK)
        return fail_sqlite(database, error);
    sqlite3 *db = database->db;
    sqlite3_busy_timeout(db, LOCK_WAIT_MS);
    sqlite3_limit(db, SQLITE_LIMIT_LENGTH, VALUE_MAX);
    sqlite3_db_config(db, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
    sqlite3_db_config(db, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    sqlite3_drop_modules(db, NULL);
    if (sqlite3_exec(db, "PRAGMA cell_size_check = ON", NULL, NULL, NULL) != SQLITE_OK ||
        sqlite3_prepare_v2(db, "SELECT * FROM subscriber", -1, &database->rows, NULL) != SQLITE_OK)
        return fail_sqlite(database, error);
    *step = sqlite3_step(database->rows);
    return true;
}

static bool read_cell(sqlite3_stmt *rows, int position, slice *cell)
{
    bool is_null = sqlite3_column_type(rows, position) == SQLITE_NULL;

    cell->ptr = (const char *)sqlite3_column_text(rows, position);
    cell->len = (size_t)sqlite3_column_bytes(rows, position);
    return is_null || cell->ptr != NULL || sqlite3_errcode(sqlite3_db_handle(rows)) != SQLITE_NOMEM;
}

/* A row's number, counted from 1, stands for its line. */
static bool read_rows(const struct database *database, int step, const struct import_source *source,
                      struct scratch *scratch, struct error *error)
{
    struct sheet_row row = {.source = source, .place = {source->input.name, 0}};
    int position[COLUMN_COUNT + 1] = {0};

    for (int i = 0; i < sqlite3_column_count(database->rows); i++) {
        enum column column = column_titled(sipauth_text(sqlite3_column_name(database->rows, i)));

        position[column] = i;
        row.columns |= (column_set)1 << column;
    }
    row.columns = choose_columns(row.columns);
    if (row.columns == 0)
        return fail(error, "%s: the table subscriber lacks " HEADER_NEEDED, row.place.file);
    for (; step == SQLITE_ROW; step = sqlite3_step(database->rows)) {
        row.place.line++;
        for (enum column column = 0; column < COLUMN_COUNT; column++) {
            if ((row.columns >> column & 1) != 0 &&
                !read_cell(database->rows, position[column], &row.cells[column]))
                return fail(error, "out of memory");
        }
        if (!take_subscriber(&row, row.cells[COLUMN_PASSWORD], scratch, error))
            return false;
    }
    return step == SQLITE_DONE || fail_sqlite(database, error);
}

static bool check_unchanged(const struct database *database, struct error *error)
{
    struct stat now;

    return !database->is_unlocked ||
           (fstat(database->input->fd, &now) == 0 &&
            now.st_mtim.tv_sec == database->status.st_mtim.tv_sec &&
            now.st_mtim.tv_nsec == database->status.st_mtim.tv_nsec) ||
           fail(error, "%s: it changed while it was read; try again", database->input->name);
}

/* SQLite has opened all its files by the end of the first step. */
static bool read_database(const struct import_source *source, bool uses_wal,
                          struct scratch *scratch, struct error *error)
{
    struct database database = {.input = &source->input};
    int step = SQLITE_DONE;

    owner_leave();
    bool is_open = open_database(&database, uses_wal, &step, error);
    owner_resume();
    bool is_read = is_open && read_rows(&database, step, source, scratch, error) &&
                   check_unchanged(&database, error);
    owner_leave();
    sqlite3_finalize(database.rows);
    sqlite3_close(database.db);
    owner_resume();
    return is_read;
}

static bool read_subscribers(const struct import_source *source, struct error *error)
{
    char header[WAL_VERSION_AT + 1];
    struct scratch scratch;
    bool is_database = pread(source->input.fd, header, sizeof(header), 0) == sizeof(header) &&
                       slice_starts_with((slice){header, sizeof(header)}, SLICE(SQLITE_MARK));
    bool is_read =
        is_database ? read_database(source, header[WAL_VERSION_AT] == WAL_VERSION, &scratch, error)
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
