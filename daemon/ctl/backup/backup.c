#include "ctl/backup/backup.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "ctl/backup/staging.h"
#include "ctl/backup/sums.h"
#include "digest/mac.h"
#include "store/account_db.h"
#include "store/account_row.h"
#include "store/sqlite/bindings.h"
#include "store/sqlite/calls_file.h"
#include "store/sqlite/sequences.h"
#include "store/state_dir.h"

static const struct database_kind *const DATABASES[] = {
    &ACCOUNTS_DATABASE, &BINDINGS_JOURNAL.database, &SEQUENCES_DATABASE, &CALLS_DATABASE};

/* SQLite's check does not know which values are possible. */
static bool check_database(sqlite3 *db, const struct database_kind *kind, struct error *error)
{
    return database_check_with_indexes(db, error) &&
           (kind != &ACCOUNTS_DATABASE || account_rows_check(db, error)) &&
           (kind != &BINDINGS_JOURNAL.database ||
            journal_file_replay(db, &BINDINGS_JOURNAL, NULL, NULL, &(struct journal_span){0},
                                error));
}

/* One that has not been made yet is missing, and that is no fault. */
static bool is_damaged_secret(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && status.st_size != MAC_KEY_SIZE;
}

/* The copy of a damaged file could lack rows, and would pass every later check. */
bool backup_take_database(const char *state_dir, const struct database_kind *kind,
                          const char *staging, struct error *error)
{
    char path[PATH_MAX];
    sqlite3_stmt *vacuum = NULL;
    sqlite3 *db = database_open(state_dir, kind, error);
    bool is_copied = db != NULL && check_database(db, kind, error) &&
                     state_path(staging, kind->file_name, path, error) &&
                     state_file_prepare(path, error) &&
                     database_prepare(db, "VACUUM INTO ?", &vacuum, error) &&
                     sqlite3_bind_text(vacuum, 1, path, -1, SQLITE_STATIC) == SQLITE_OK &&
                     database_step(vacuum, error);

    sqlite3_finalize(vacuum);
    sqlite3_close(db);
    return is_copied;
}

/* A secret is only ever replaced, never changed, so a link to it is a copy. */
static bool take_secret(const char *state_dir, const char *name, const char *staging,
                        struct error *error)
{
    char from[PATH_MAX];
    char to[PATH_MAX];

    if (!state_path(state_dir, name, from, error) || !state_path(staging, name, to, error))
        return false;
    if (link(from, to) != 0 && errno != ENOENT)
        return fail(error, "%s: %s", from, strerror(errno));
    return !is_damaged_secret(to) ||
           fail(error, "%s is damaged. Remove it, and the next start makes a new one", from);
}

bool backup_take(const char *state_dir, const char *staging, struct error *error)
{
    for (size_t i = 0; i < COUNT_OF(DATABASES); i++) {
        if (!backup_take_database(state_dir, DATABASES[i], staging, error))
            return false;
    }
    for (size_t i = BACKUP_FIRST_SECRET; i < BACKUP_FIRST_DATABASE; i++) {
        if (!take_secret(state_dir, BACKUP_FILES[i], staging, error))
            return false;
    }
    return backup_sums_write(staging, error);
}

static bool check_copy(const char *staging, const struct database_kind *kind, struct error *error)
{
    char path[PATH_MAX];
    struct stat status;

    if (!state_path(staging, kind->file_name, path, error))
        return false;
    bool is_there = stat(path, &status) == 0;
    /* Release 0.1.0 had no such file. */
    if (!is_there && errno == ENOENT && kind == &CALLS_DATABASE)
        return true;
    if (!is_there || status.st_size == 0)
        return fail(error, "it has no %s", kind->file_name);
    sqlite3 *db = database_open(staging, kind, error);
    bool is_sound = db != NULL && check_database(db, kind, error);
    sqlite3_close(db);
    return is_sound;
}

bool backup_check(const char *staging, struct error *error)
{
    char path[PATH_MAX];

    if (!backup_sums_check(staging, error))
        return false;
    for (size_t i = BACKUP_FIRST_SECRET; i < BACKUP_FIRST_DATABASE; i++) {
        if (!state_path(staging, BACKUP_FILES[i], path, error))
            return false;
        if (is_damaged_secret(path))
            return fail(error, "its %s is damaged", BACKUP_FILES[i]);
    }
    for (size_t i = 0; i < COUNT_OF(DATABASES); i++) {
        if (!check_copy(staging, DATABASES[i], error))
            return false;
    }
    return true;
}
