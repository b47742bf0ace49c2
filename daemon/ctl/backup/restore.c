#include "ctl/backup/restore.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "ctl/backup/backup.h"
#include "ctl/backup/sequence_restore.h"
#include "ctl/backup/staging.h"
#include "store/sqlite/calls_file.h"
#include "store/sqlite/sequences.h"
#include "store/state_dir.h"

/* The old files gather under this one name, so that a database and its WAL meet after a kill. */
#define GATHERED "before-restore.partial"

/* Those calls have ended since, and would count against their accounts' limits. */
static bool drop_dialogs(const char *staging, struct error *error)
{
    sqlite3 *db = database_open(staging, &CALLS_DATABASE, error);
    bool is_dropped =
        db != NULL && database_run(db, "PRAGMA synchronous = FULL; DELETE FROM dialogs", error);

    sqlite3_close(db);
    return is_dropped;
}

bool restore_prepare(const char *state_dir, const char *staging, struct error *warning,
                     struct error *error)
{
    if (!backup_check(staging, error))
        return fail(error, "the backup is not usable, and nothing has changed: %s", error->text);
    return (drop_dialogs(staging, error) &&
            sequences_catch_up(staging, state_dir, warning, error)) ||
           fail(error, "nothing has changed: %s", error->text);
}

static bool sync_or_fail(const char *path, struct error *error)
{
    return path_sync(path) || fail(error, "%s: %s", path, strerror(errno));
}

/* Any other failure is a file that is missing or damaged, which is what a restore is for. */
static bool wait_for_account_writers(const char *state_dir, struct error *error)
{
    char path[PATH_MAX];
    sqlite3 *db = NULL;

    if (!state_path(state_dir, ACCOUNTS_DATABASE.file_name, path, error))
        return false;
    bool is_busy = sqlite3_open_v2(path, &db, SQLITE_OPEN_READWRITE, NULL) == SQLITE_OK &&
                   sqlite3_busy_timeout(db, DATABASE_LOCK_WAIT_MS) == SQLITE_OK &&
                   sqlite3_exec(db, "BEGIN IMMEDIATE", NULL, NULL, NULL) == SQLITE_BUSY;

    /* A damaged file is set aside as it is. */
    if (db != NULL)
        sqlite3_db_config(db, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
    sqlite3_close(db);
    return !is_busy || fail(error, "another command is changing the accounts");
}

/*
 * The marker is a copy of the staged sequence numbers, so that the next try has them wherever
 * this one stops. It is made elsewhere, to appear whole or not at all.
 */
static bool make_marker(const char *state_dir, const char *marker, const char *staging,
                        struct error *error)
{
    char copy[PATH_MAX];
    struct backup_staging scratch;

    if (!backup_staging_new(&scratch, state_dir, error))
        return false;
    bool is_made = state_path(scratch.path, SEQUENCES_DATABASE.file_name, copy, error) &&
                   backup_take_database(staging, &SEQUENCES_DATABASE, scratch.path, error) &&
                   sync_or_fail(copy, error) &&
                   (rename(copy, marker) == 0 || fail(error, "%s: %s", marker, strerror(errno)));
    backup_staging_remove(&scratch);
    return is_made && sync_or_fail(state_dir, error);
}

static bool give_own_name(const char *state_dir, const char *gathered, struct error *error)
{
    char own[PATH_MAX];

    return state_path(state_dir, "before-restore.XXXXXX", own, error) &&
           ((mkdtemp(own) != NULL && rename(gathered, own) == 0) ||
            fail(error, "%s: %s", gathered, strerror(errno))) &&
           sync_or_fail(state_dir, error);
}

static bool set_aside(const char *state_dir, const char *gathered, struct error *error)
{
    if (mkdir(gathered, 0700) != 0 && errno != EEXIST)
        return fail(error, "%s: %s", gathered, strerror(errno));
    return move_state_files(state_dir, gathered, error) && sync_or_fail(gathered, error) &&
           give_own_name(state_dir, gathered, error);
}

bool restore_install(const char *state_dir, const char *staging, struct error *error)
{
    char gathered[PATH_MAX];
    char marker[PATH_MAX];

    if (!wait_for_account_writers(state_dir, error) ||
        !state_path(state_dir, GATHERED, gathered, error) ||
        !state_path(state_dir, RESTORE_MARKER, marker, error))
        return false;
    /* If the marker was removed by hand, the state has moved on, and must not land on those. */
    if (access(gathered, F_OK) == 0 && access(marker, F_OK) != 0 &&
        !give_own_name(state_dir, gathered, error))
        return false;
    return make_marker(state_dir, marker, staging, error) &&
           set_aside(state_dir, gathered, error) && move_state_files(staging, state_dir, error) &&
           sync_or_fail(state_dir, error) &&
           (unlink(marker) == 0 || fail(error, "%s: %s", marker, strerror(errno)));
}
