#include "store/redis/account_replica.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "base/container.h"
#include "base/random.h"
#include "store/redis/account_log.h"

/* Only so that writers take turns. If it expires and another writes, the first cannot commit. */
#define LOCK SLICE(KEY("accounts-lock"))
#define LOCK_SECONDS "30"

enum { LOCK_RETRY_MS = 20 };

struct account_replica {
    struct account_db db;
    struct cluster_config config;
    redisContext *session; /* NULL after a failure, until it is next needed */
    bool may_restore;
    bool has_lock;
    char lock_token[16];
    struct commit commit; /* that the replica was at when it was last looked at */
    int64_t own_revision; /* the replica's last, likewise */
};

static bool connect_if_needed(struct account_replica *replica, struct error *error)
{
    if (replica->session == NULL)
        replica->session = session_open(&replica->config, error);
    return replica->session != NULL;
}

/* For `return ... || give_up(replica)`. What was under way in either place is undone. */
static bool give_up(struct account_replica *replica)
{
    redisFree(replica->session);
    replica->session = NULL;
    database_roll_back(replica->db.sqlite);
    return false;
}

static bool read_position(struct account_replica *replica, struct error *error)
{
    sqlite3_stmt *row = NULL;
    bool is_read =
        database_prepare(
            replica->db.sqlite,
            "SELECT max(revision), max(time), max(history), (SELECT max(revision) FROM accounts)"
            " FROM mirrored",
            &row, error) &&
        (sqlite3_step(row) == SQLITE_ROW || database_fail(replica->db.sqlite, error));

    if (is_read) {
        replica->commit = (struct commit){(uint64_t)sqlite3_column_int64(row, 0),
                                          (uint64_t)sqlite3_column_int64(row, 1),
                                          (uint64_t)sqlite3_column_int64(row, 2)};
        replica->own_revision = sqlite3_column_int64(row, 3);
    }
    sqlite3_finalize(row);
    return is_read;
}

static bool write_position(struct account_replica *replica, const struct commit *commit,
                           struct error *error)
{
    char sql[128];

    sqlite3_snprintf(
        sizeof(sql), sql, "DELETE FROM mirrored; INSERT INTO mirrored VALUES (%lld, %lld, %lld)",
        (long long)commit->revision, (long long)commit->time, (long long)commit->history);
    return database_run(replica->db.sqlite, sql, error);
}

static bool copy_account(const struct account *account, bool removed, void *db, struct error *error)
{
    return account_db_copy(db, account, removed, error);
}

/* After reading everything again: what was not written anew is not in Redis. */
static bool remove_the_rest(struct account_replica *replica, struct error *error)
{
    char sql[512];

    sqlite3_snprintf(sizeof(sql), sql,
                     "DELETE FROM aliases WHERE (realm, account) IN (SELECT realm, name FROM "
                     "accounts WHERE revision <= %lld);"
                     "REPLACE INTO accounts (realm, name, removed) SELECT realm, name, 1 FROM "
                     "accounts WHERE revision <= %lld AND NOT removed",
                     (long long)replica->own_revision, (long long)replica->own_revision);
    return database_run(replica->db.sqlite, sql, error);
}

static bool is_at(const struct account_replica *replica, const struct commit *head)
{
    return head->time == replica->commit.time && head->revision == replica->commit.revision;
}

/* Redis's accounts win over those of the same name, and any name wins over an alias. */
static bool merge(struct account_replica *replica, struct commit *head, struct error *error)
{
    return account_log_read(replica->session, 0, head, copy_account, &replica->db, error) &&
           database_run(replica->db.sqlite,
                        "DELETE FROM aliases WHERE (realm, alias) IN"
                        " (SELECT realm, name FROM accounts WHERE NOT removed)",
                        error) &&
           account_log_restore(replica->session, &replica->db, &replica->commit, head, error) &&
           /* Only as a change does the loss of an alias reach this node's table. */
           account_log_read(replica->session, 0, head, copy_account, &replica->db, error);
}

static bool restore(struct account_replica *replica, struct commit *head, struct error *error)
{
    /* A node that was away may have a replica that is newer than what is left, and yet out of date.
     */
    if (!replica->may_restore)
        return fail(error,
                    "Redis has lost accounts that this node remembers. `sipauthctl cluster "
                    "restore` gives them back; to forget them, remove %s*",
                    sqlite3_db_filename(replica->db.sqlite, "main"));
    /* Someone who knew nothing of the lost accounts has written since. Both must stay. */
    if (head->history > replica->commit.history || head->time > replica->commit.time)
        return merge(replica, head, error);
    return account_log_restore(replica->session, &replica->db, &replica->commit, head, error);
}

/* Inside a transaction of the replica. */
static bool catch_up(struct account_replica *replica, struct error *error)
{
    struct commit head;
    bool is_in_history = true;

    if (!read_position(replica, error) || !account_log_head(replica->session, &head, error))
        return false;
    if (is_at(replica, &head))
        return true;
    if (replica->commit.time != 0 &&
        !account_log_has(replica->session, &replica->commit, &is_in_history, error))
        return false;
    bool is_done;
    if (is_in_history)
        is_done = account_log_read(replica->session, replica->commit.revision, &head, copy_account,
                                   &replica->db, error);
    else if (replica->commit.time > head.time || replica->commit.history != head.history)
        is_done = restore(replica, &head, error);
    else
        is_done = account_log_read(replica->session, 0, &head, copy_account, &replica->db, error) &&
                  remove_the_rest(replica, error);
    return is_done && write_position(replica, &head, error) && read_position(replica, error);
}

static bool refresh(struct account_db *db, struct error *error)
{
    struct account_replica *replica = CONTAINER_OF(db, struct account_replica, db);
    struct commit head;

    return (connect_if_needed(replica, error) && read_position(replica, error) &&
            account_log_head(replica->session, &head, error) &&
            (is_at(replica, &head) ||
             (database_run(replica->db.sqlite, "BEGIN IMMEDIATE", error) &&
              catch_up(replica, error) && database_run(replica->db.sqlite, "COMMIT", error)))) ||
           give_up(replica);
}

static bool lock(struct account_replica *replica, struct error *error)
{
    slice token = {replica->lock_token, sizeof(replica->lock_token)};

    for (int waited = 0; waited < DATABASE_LOCK_WAIT_MS; waited += sqlite3_sleep(LOCK_RETRY_MS)) {
        redisReply *reply = session_ask(
            replica->session,
            WORDS(SLICE("SET"), LOCK, token, SLICE("NX"), SLICE("EX"), SLICE(LOCK_SECONDS)), error);

        if (reply == NULL)
            return false;
        replica->has_lock = reply->type == REDIS_REPLY_STATUS;
        freeReplyObject(reply);
        if (replica->has_lock)
            return true;
    }
    return fail(error,
                "another command is changing the accounts, or was killed in the last " LOCK_SECONDS
                " seconds");
}

static void unlock(struct account_db *db)
{
    struct account_replica *replica = CONTAINER_OF(db, struct account_replica, db);
    struct error unused;

    if (replica->has_lock && connect_if_needed(replica, &unused)) {
        redisReply *holder = session_ask(replica->session, WORDS(SLICE("GET"), LOCK), &unused);

        if (slice_equal(redis_text(holder),
                        (slice){replica->lock_token, sizeof(replica->lock_token)}))
            session_run(replica->session, WORDS(SLICE("DEL"), LOCK), &unused);
        freeReplyObject(holder);
    }
    replica->has_lock = false;
}

/* Refreshing first finds a session that has died unnoticed, while it is still free to try again. */
static bool begin(struct account_db *db, struct error *error)
{
    struct account_replica *replica = CONTAINER_OF(db, struct account_replica, db);
    bool is_fresh = false;

    for (int tries = 0; !is_fresh && tries < 2; tries++)
        is_fresh = refresh(db, error);
    return (is_fresh && lock(replica, error) &&
            database_run(replica->db.sqlite, "BEGIN IMMEDIATE", error) &&
            catch_up(replica, error)) ||
           give_up(replica);
}

static bool commit(struct account_db *db, struct error *error)
{
    struct account_replica *replica = CONTAINER_OF(db, struct account_replica, db);
    struct commit head = replica->commit;
    struct error unused;
    bool is_written =
        account_log_write(replica->session, &replica->db, replica->own_revision, &head, error);

    /* If only the replica fails now, it catches up later. */
    if (!is_written || !write_position(replica, &head, &unused) ||
        !database_run(replica->db.sqlite, "COMMIT", &unused))
        give_up(replica);
    unlock(db);
    return is_written;
}

static void close_replica(struct account_db *db)
{
    struct account_replica *replica = CONTAINER_OF(db, struct account_replica, db);

    unlock(db);
    redisFree(replica->session);
    account_db_release(db);
    OPENSSL_cleanse(replica, sizeof(*replica));
    free(replica);
}

static struct account_db *open_replica(const struct config *config, enum account_role role,
                                       struct error *error)
{
    struct account_replica *replica = calloc(1, sizeof(*replica));

    if (replica == NULL || !random_system(replica->lock_token, sizeof(replica->lock_token))) {
        error_set(error, "out of memory, or OpenSSL failed");
        free(replica);
        return NULL;
    }
    struct account_db *db = &replica->db;
    replica->config = config->cluster;
    replica->may_restore = role == ACCOUNTS_FOR_RESTORE;
    /* A file that could give Redis anything is checked first, and before it is written to. */
    if (!account_db_init(db, &ACCOUNTS_IN_REDIS, config->state_dir.ptr, REPLICA_FILE, error) ||
        (role != ACCOUNTS_FOR_COMMAND && !account_db_check(db, error)) ||
        !database_run(db->sqlite, "PRAGMA cache_size = -16384", error) || !refresh(db, error)) {
        close_replica(db);
        return NULL;
    }
    replica->may_restore = role == ACCOUNTS_FOR_DAEMON;
    return db;
}

const struct account_ops ACCOUNTS_IN_REDIS = {
    .open = open_replica,
    .close = close_replica,
    .begin = begin,
    .commit = commit,
    .roll_back = unlock,
    .refresh = refresh,
};
