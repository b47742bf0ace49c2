#include "store/database.h"

#include <openssl/crypto.h>
#include <string.h>
#include <unistd.h>

#include "store/state_dir.h"

enum { WAL_RETRY_MS = 10, READ_AHEAD_STEP = 65536 };

static const char *advice_for(slice path)
{
    slice directory = {0};

    for (slice rest = path; slice_contains(rest, '/');)
        directory = slice_split(&rest, '/');
    if (slice_starts_with(directory, SLICE(STAGING_PREFIX)))
        return "Try another backup";
    /*
     * Phones give back their bindings, and Redis a node's copy of the accounts. Old call records
     * are not worth taking the accounts back in time.
     */
    if (slice_matches(path, SLICE("*/" BINDINGS_FILE)) ||
        slice_matches(path, SLICE("*/" CALLS_FILE)) ||
        slice_matches(path, SLICE("*/" REPLICA_FILE)))
        return "Move it away with its -wal and -shm files";
    return "Restore a backup with sipauthctl";
}

bool database_damaged(sqlite3 *db, const char *what, struct error *error)
{
    const char *path = sqlite3_db_filename(db, "main");

    /* Or closing would copy into the file what a crash left in its WAL. */
    sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    return fail(error, "%s is damaged (%s). %s", path, what, advice_for(sipauth_text(path)));
}

bool database_fail(sqlite3 *db, struct error *error)
{
    int code = sqlite3_errcode(db);

    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB)
        return database_damaged(db, sqlite3_errmsg(db), error);
    if ((code == SQLITE_IOERR || code == SQLITE_CANTOPEN) && sqlite3_system_errno(db) != 0)
        return fail(error, "%s: %s: %s", sqlite3_db_filename(db, "main"), sqlite3_errmsg(db),
                    strerror(sqlite3_system_errno(db)));
    return fail(error, "%s: %s", sqlite3_db_filename(db, "main"), sqlite3_errmsg(db));
}

bool database_run(sqlite3 *db, const char *sql, struct error *error)
{
    return sqlite3_exec(db, sql, NULL, NULL, NULL) == SQLITE_OK || database_fail(db, error);
}

void database_roll_back(sqlite3 *db)
{
    if (sqlite3_get_autocommit(db) == 0)
        sqlite3_exec(db, "ROLLBACK", NULL, NULL, NULL);
}

bool database_prepare(sqlite3 *db, const char *sql, sqlite3_stmt **statement, struct error *error)
{
    return sqlite3_prepare_v2(db, sql, -1, statement, NULL) == SQLITE_OK ||
           database_fail(db, error);
}

bool database_step(sqlite3_stmt *statement, struct error *error)
{
    bool done = sqlite3_step(statement) == SQLITE_DONE ||
                database_fail(sqlite3_db_handle(statement), error);

    sqlite3_reset(statement);
    return done;
}

/* The caller finalizes the statement, which stands on its first row. */
static sqlite3_stmt *query_row(sqlite3 *db, const char *sql, struct error *error)
{
    sqlite3_stmt *statement = NULL;

    if (database_prepare(db, sql, &statement, error) &&
        (sqlite3_step(statement) == SQLITE_ROW || database_fail(db, error)))
        return statement;
    sqlite3_finalize(statement);
    return NULL;
}

sqlite3_file *database_file(sqlite3 *db, int which)
{
    sqlite3_file *file = NULL;

    sqlite3_file_control(db, "main", which, &file);
    return file != NULL && file->pMethods != NULL ? file : NULL;
}

/*
 * SQLite checks a file from its end, so the kernel would fetch each page from the disk by itself.
 * This uses SQLite's descriptor, because closing another would drop its locks.
 */
static void read_ahead(sqlite3 *db)
{
    char block[READ_AHEAD_STEP];
    sqlite3_int64 offset = 0;
    sqlite3_file *file = database_file(db, SQLITE_FCNTL_FILE_POINTER);

    while (file != NULL && file->pMethods->xRead(file, block, sizeof(block), offset) == SQLITE_OK)
        offset += READ_AHEAD_STEP;
    OPENSSL_cleanse(block, sizeof(block));
}

static bool passes(sqlite3 *db, const char *check, struct error *error)
{
    read_ahead(db);
    sqlite3_stmt *row = query_row(db, check, error);

    if (row == NULL)
        return false;
    const char *result = (const char *)sqlite3_column_text(row, 0);
    bool sound = result != NULL && strcmp(result, "ok") == 0;
    sqlite3_finalize(row);
    return sound || database_damaged(db, "it fails SQLite's check", error);
}

bool database_check(sqlite3 *db, struct error *error)
{
    return passes(db, "PRAGMA quick_check(1)", error);
}

bool database_check_with_indexes(sqlite3 *db, struct error *error)
{
    return passes(db, "PRAGMA integrity_check(1)", error);
}

static int current_version(const struct database_kind *kind)
{
    int version = 0;

    while (kind->migrations[version] != NULL)
        version++;
    return version;
}

static bool read_version(sqlite3 *db, const struct database_kind *kind, int *version,
                         struct error *error)
{
    const char *path = sqlite3_db_filename(db, "main");
    sqlite3_stmt *row = query_row(db,
                                  "SELECT user_version, application_id,"
                                  " (SELECT count(*) FROM sqlite_schema)"
                                  " FROM pragma_user_version, pragma_application_id",
                                  error);

    if (row == NULL)
        return false;
    *version = sqlite3_column_int(row, 0);
    bool is_ours = sqlite3_column_int(row, 1) == kind->application_id && *version > 0;
    bool is_empty = sqlite3_column_int(row, 2) == 0 && *version == 0;
    sqlite3_finalize(row);
    if (!is_ours && !is_empty)
        return fail(error, "%s is not a sipauthd %s", path, kind->file_name);
    if (*version > current_version(kind))
        return fail(error,
                    "%s was written by a newer sipauthd: its schema version is %d, and this "
                    "program knows up to %d",
                    path, *version, current_version(kind));
    return true;
}

/* The version is read again under the lock, since another process may have got there first. */
static bool migrate(sqlite3 *db, const struct database_kind *kind, struct error *error)
{
    char stamp[96];
    int version;

    if (!database_run(db, "BEGIN IMMEDIATE", error) || !read_version(db, kind, &version, error))
        return false;
    for (; kind->migrations[version] != NULL; version++) {
        if (!database_run(db, kind->migrations[version], error))
            return false;
    }
    sqlite3_snprintf(sizeof(stamp), stamp, "PRAGMA application_id = %d; PRAGMA user_version = %d",
                     kind->application_id, version);
    return database_run(db, stamp, error) && database_run(db, "COMMIT", error);
}

/* When two processes switch a new file at once, SQLite gives one of them BUSY without waiting. */
static bool use_wal(sqlite3 *db, struct error *error)
{
    int waited = 0;

    while (!database_run(db, "PRAGMA journal_mode = WAL", error)) {
        if (sqlite3_errcode(db) != SQLITE_BUSY || waited >= DATABASE_LOCK_WAIT_MS)
            return false;
        waited += sqlite3_sleep(WAL_RETRY_MS);
    }
    return true;
}

static bool set_up(sqlite3 *db, const struct database_kind *kind, struct error *error)
{
    int version;

    sqlite3_busy_timeout(db, DATABASE_LOCK_WAIT_MS);
    sqlite3_db_config(db, SQLITE_DBCONFIG_DEFENSIVE, 1, NULL);
    sqlite3_db_config(db, SQLITE_DBCONFIG_TRUSTED_SCHEMA, 0, NULL);
    return read_version(db, kind, &version, error) && use_wal(db, error) &&
           database_run(db, kind->settings, error) &&
           (version == current_version(kind) ||
            (database_check(db, error) && migrate(db, kind, error)));
}

static bool check_no_restore(const char *state_dir, struct error *error)
{
    char path[PATH_MAX];

    return state_path(state_dir, RESTORE_MARKER, path, error) &&
           (access(path, F_OK) != 0 ||
            fail(error, "a restore into %s is under way, or was interrupted and must be run again",
                 state_dir));
}

/* In this order, because a restore removes its marker after it has moved the file. */
bool database_check_in_place(sqlite3 *db, const char *state_dir, struct error *error)
{
    int has_moved = 0;

    if (!check_no_restore(state_dir, error))
        return false;
    sqlite3_file_control(db, "main", SQLITE_FCNTL_HAS_MOVED, &has_moved);
    return has_moved == 0 || fail(error, "%s was replaced meanwhile, and lacks this change",
                                  sqlite3_db_filename(db, "main"));
}

sqlite3 *database_open(const char *state_dir, const struct database_kind *kind, struct error *error)
{
    char path[PATH_MAX];
    sqlite3 *db = NULL;

    if (!check_no_restore(state_dir, error))
        return NULL;
    /* SQLite gives its -wal and -shm files the mode of the database. */
    if (!state_path(state_dir, kind->file_name, path, error) || !state_file_prepare(path, error))
        return NULL;
    if (sqlite3_open_v2(path, &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, NULL) != SQLITE_OK)
        error_set(error, "%s: %s", path, sqlite3_errmsg(db));
    else if (set_up(db, kind, error))
        return db;
    sqlite3_close(db);
    return NULL;
}
