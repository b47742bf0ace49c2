#include "store/accounts.h"

#include "store/backend.h"

enum { SCRUB_WAIT_MS = 500 };

struct account_db *accounts_open_as(const struct config *config, enum account_role role,
                                    struct error *error)
{
    return backend_for(config)->accounts->open(config, role, error);
}

struct account_db *accounts_open(const struct config *config, struct error *error)
{
    return accounts_open_as(config, ACCOUNTS_FOR_COMMAND, error);
}

void accounts_close(struct account_db *db)
{
    if (db != NULL)
        db->ops->close(db);
}

bool accounts_begin(struct account_db *db, struct error *error)
{
    /* The cache grows only as it is used, and lets a large import keep its index in memory. */
    return database_run(db->sqlite, "PRAGMA cache_size = -49152", error) &&
           db->ops->begin(db, error);
}

bool accounts_commit(struct account_db *db, struct error *error)
{
    if (!db->ops->commit(db, error))
        return false;
    /* Old hashes stay in the file and its WAL until a checkpoint, which a reader may prevent. */
    sqlite3_busy_timeout(db->sqlite, SCRUB_WAIT_MS);
    sqlite3_wal_checkpoint_v2(db->sqlite, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    sqlite3_busy_timeout(db->sqlite, DATABASE_LOCK_WAIT_MS);
    return true;
}

void accounts_roll_back(struct account_db *db)
{
    database_roll_back(db->sqlite);
    if (db->ops->roll_back != NULL)
        db->ops->roll_back(db);
}

bool accounts_refresh(struct account_db *db, struct error *error)
{
    return db->ops->refresh == NULL || db->ops->refresh(db, error);
}

bool accounts_check_present(const struct config *config, struct error *error)
{
    const struct account_ops *ops = backend_for(config)->accounts;

    return ops->check_present == NULL || ops->check_present(config, error);
}
