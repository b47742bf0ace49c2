#include "store/sqlite/journal_sync.h"

#include "store/sqlite/journal_file.h"

/* There is always a row, so the read lasts from its first step until it is reset. */
#define READ_A_ROW "SELECT 1 FROM sqlite_schema"

bool journal_sync_open(struct journal_sync *sync, const char *state_dir,
                       const struct database_kind *kind, struct error *error)
{
    return (sync->db = database_open(state_dir, kind, error)) != NULL &&
           database_run(sync->db, READ_A_ROW, error) && /* opens the WAL */
           (sync->reader = database_open(state_dir, kind, error)) != NULL &&
           database_prepare(sync->reader, READ_A_ROW, &sync->reading, error);
}

void journal_sync_close(struct journal_sync *sync)
{
    sqlite3_finalize(sync->reading);
    sqlite3_close(sync->reader);
    sqlite3_close(sync->db);
}

/* A checkpoint syncs the WAL too, but not while a reader, such as a backup, holds it back. */
static bool sync_wal(sqlite3 *db, struct error *error)
{
    sqlite3_file *wal = database_file(db, SQLITE_FCNTL_JOURNAL_POINTER);

    if (wal == NULL || wal->pMethods->xSync(wal, SQLITE_SYNC_NORMAL) != SQLITE_OK)
        return fail(error, "%s: cannot sync its WAL", sqlite3_db_filename(db, "main"));
    return true;
}

/*
 * Before SQLite 3.51.3, a commit that starts the WAL over just as a checkpoint begins makes later
 * checkpoints skip pages: https://sqlite.org/wal.html#the_wal_reset_bug. A read prevents that. If
 * it uses the WAL, that cannot start over; if it does not, the checkpoint copies nothing.
 */
static bool checkpoint_beside_commits(struct journal_sync *sync, struct error *error)
{
    bool is_done = sqlite3_step(sync->reading) == SQLITE_ROW
                       ? journal_file_checkpoint(sync->db, error)
                       : database_fail(sync->reader, error);

    sqlite3_reset(sync->reading);
    return is_done;
}

/*
 * A checkpoint syncs the file only if it reaches the WAL's end. Under load only the committer's
 * does, and registrations would wait while it flushed every page copied since its last.
 */
static bool sync_file(sqlite3 *db, struct error *error)
{
    sqlite3_file *file = database_file(db, SQLITE_FCNTL_FILE_POINTER);

    if (file == NULL || file->pMethods->xSync(file, SQLITE_SYNC_NORMAL) != SQLITE_OK)
        return fail(error, "%s: cannot sync it", sqlite3_db_filename(db, "main"));
    return true;
}

bool journal_sync_run(struct journal_sync *sync, struct error *error)
{
    return sync_wal(sync->db, error) && checkpoint_beside_commits(sync, error) &&
           sync_file(sync->db, error);
}
