#include "store/redis/account_replica.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "base/random.h"
#include "store/database.h"
#include "store/redis/account_log.h"

/* Only so that writers take turns. If it expires and another writes, the first cannot commit. */
#define LOCK SLICE(KEY("accounts-lock"))
#define LOCK_SECONDS "30"

enum { LOCK_RETRY_MS = 20 };

struct mirror {
    struct account_db *db;
    sqlite3 *sqlite;
    struct cluster_config config;
    redisContext *session; /* NULL after a failure, until it is next needed */
    bool may_restore;
    bool has_lock;
    char lock_token[16];
    struct commit commit; /* that the copy was at when it was last looked at */
    int64_t own_revision; /* the copy's last, likewise */
};

static bool connect_if_needed(struct mirror *mirror, struct error *error)
{
    if (mirror->session == NULL)
        mirror->session = session_open(&mirror->config, error);
    return mirror->session != NULL;
}

/* For `return ... || give_up(mirror)`. What was under way in either place is undone. */
static bool give_up(struct mirror *mirror)
{
    redisFree(mirror->session);
    mirror->session = NULL;
    database_roll_back(mirror->sqlite);
    return false;
}

static bool read_position(struct mirror *mirror, struct error *error)
{
    sqlite3_stmt *row = NULL;
    bool is_read =
        database_prepare(
            mirror->sqlite,
            "SELECT max(revision), max(time), max(history), (SELECT max(revision) FROM accounts)"
            " FROM mirrored",
            &row, error) &&
        (sqlite3_step(row) == SQLITE_ROW || database_fail(mirror->sqlite, error));

    if (is_read) {
        mirror->commit = (struct commit){(uint64_t)sqlite3_column_int64(row, 0),
                                         (uint64_t)sqlite3_column_int64(row, 1),
                                         (uint64_t)sqlite3_column_int64(row, 2)};
        mirror->own_revision = sqlite3_column_int64(row, 3);
    }
    sqlite3_finalize(row);
    return is_read;
}

static bool write_position(struct mirror *mirror, const struct commit *commit, struct error *error)
{
    char sql[128];

    sqlite3_snprintf(
        sizeof(sql), sql, "DELETE FROM mirrored; INSERT INTO mirrored VALUES (%lld, %lld, %lld)",
        (long long)commit->revision, (long long)commit->time, (long long)commit->history);
    return database_run(mirror->sqlite, sql, error);
}

static bool copy_account(const struct account *account, bool removed, void *db, struct error *error)
{
    return account_db_copy(db, account, removed, error);
}

/* After reading everything again: what was not written anew is not in Redis. */
static bool remove_the_rest(struct mirror *mirror, struct error *error)
{
    char sql[512];

    sqlite3_snprintf(sizeof(sql), sql,
                     "DELETE FROM aliases WHERE (realm, account) IN (SELECT realm, name FROM "
                     "accounts WHERE revision <= %lld);"
                     "REPLACE INTO accounts (realm, name, removed) SELECT realm, name, 1 FROM "
                     "accounts WHERE revision <= %lld AND NOT removed",
                     (long long)mirror->own_revision, (long long)mirror->own_revision);
    return database_run(mirror->sqlite, sql, error);
}

static bool is_at(const struct mirror *mirror, const struct commit *head)
{
    return head->time == mirror->commit.time && head->revision == mirror->commit.revision;
}

/* Redis's accounts win over those of the same name, and any name wins over an alias. */
static bool merge(struct mirror *mirror, struct commit *head, struct error *error)
{
    return ledger_read(mirror->session, 0, head, copy_account, mirror->db, error) &&
           database_run(mirror->sqlite,
                        "DELETE FROM aliases WHERE (realm, alias) IN"
                        " (SELECT realm, name FROM accounts WHERE NOT removed)",
                        error) &&
           ledger_restore(mirror->session, mirror->db, &mirror->commit, head, error) &&
           /* Only as a change does the loss of an alias reach this node's table. */
           ledger_read(mirror->session, 0, head, copy_account, mirror->db, error);
}

static bool restore(struct mirror *mirror, struct commit *head, struct error *error)
{
    /* A node that was away may have a copy that is newer than what is left, and yet out of date. */
    if (!mirror->may_restore)
        return fail(error,
                    "Redis has lost accounts that this node remembers. `sipauthctl cluster "
                    "restore` gives them back; to forget them, remove %s*",
                    sqlite3_db_filename(mirror->sqlite, "main"));
    /* Someone who knew nothing of the lost accounts has written since. Both must stay. */
    if (head->history > mirror->commit.history || head->time > mirror->commit.time)
        return merge(mirror, head, error);
    return ledger_restore(mirror->session, mirror->db, &mirror->commit, head, error);
}

/* Inside a transaction of the copy. */
static bool catch_up(struct mirror *mirror, struct error *error)
{
    struct commit head;
    bool is_in_history = true;

    if (!read_position(mirror, error) || !ledger_head(mirror->session, &head, error))
        return false;
    if (is_at(mirror, &head))
        return true;
    if (mirror->commit.time != 0 &&
        !ledger_has(mirror->session, &mirror->commit, &is_in_history, error))
        return false;
    bool is_done;
    if (is_in_history)
        is_done = ledger_read(mirror->session, mirror->commit.revision, &head, copy_account,
                              mirror->db, error);
    else if (mirror->commit.time > head.time || mirror->commit.history != head.history)
        is_done = restore(mirror, &head, error);
    else
        is_done = ledger_read(mirror->session, 0, &head, copy_account, mirror->db, error) &&
                  remove_the_rest(mirror, error);
    return is_done && write_position(mirror, &head, error) && read_position(mirror, error);
}

bool mirror_refresh(struct mirror *mirror, struct error *error)
{
    struct commit head;

    return (connect_if_needed(mirror, error) && read_position(mirror, error) &&
            ledger_head(mirror->session, &head, error) &&
            (is_at(mirror, &head) ||
             (database_run(mirror->sqlite, "BEGIN IMMEDIATE", error) && catch_up(mirror, error) &&
              database_run(mirror->sqlite, "COMMIT", error)))) ||
           give_up(mirror);
}

static bool lock(struct mirror *mirror, struct error *error)
{
    slice token = {mirror->lock_token, sizeof(mirror->lock_token)};

    for (int waited = 0; waited < DATABASE_LOCK_WAIT_MS; waited += sqlite3_sleep(LOCK_RETRY_MS)) {
        redisReply *reply = session_ask(
            mirror->session,
            WORDS(SLICE("SET"), LOCK, token, SLICE("NX"), SLICE("EX"), SLICE(LOCK_SECONDS)), error);

        if (reply == NULL)
            return false;
        mirror->has_lock = reply->type == REDIS_REPLY_STATUS;
        freeReplyObject(reply);
        if (mirror->has_lock)
            return true;
    }
    return fail(error,
                "another command is changing the accounts, or was killed in the last " LOCK_SECONDS
                " seconds");
}

void mirror_unlock(struct mirror *mirror)
{
    struct error unused;

    if (mirror->has_lock && connect_if_needed(mirror, &unused)) {
        redisReply *holder = session_ask(mirror->session, WORDS(SLICE("GET"), LOCK), &unused);

        if (slice_equal(redis_text(holder),
                        (slice){mirror->lock_token, sizeof(mirror->lock_token)}))
            session_run(mirror->session, WORDS(SLICE("DEL"), LOCK), &unused);
        freeReplyObject(holder);
    }
    mirror->has_lock = false;
}

/* Refreshing first finds a session that has died unnoticed, while it is still free to try again. */
bool mirror_begin(struct mirror *mirror, struct error *error)
{
    bool is_fresh = false;

    for (int tries = 0; !is_fresh && tries < 2; tries++)
        is_fresh = mirror_refresh(mirror, error);
    return (is_fresh && lock(mirror, error) &&
            database_run(mirror->sqlite, "BEGIN IMMEDIATE", error) && catch_up(mirror, error)) ||
           give_up(mirror);
}

bool mirror_commit(struct mirror *mirror, struct error *error)
{
    struct commit head = mirror->commit;
    struct error unused;
    bool is_written = ledger_write(mirror->session, mirror->db, mirror->own_revision, &head, error);

    /* If only the copy fails now, it catches up later. */
    if (!is_written || !write_position(mirror, &head, &unused) ||
        !database_run(mirror->sqlite, "COMMIT", &unused))
        give_up(mirror);
    mirror_unlock(mirror);
    return is_written;
}

struct mirror *mirror_open(struct account_db *db, sqlite3 *sqlite,
                           const struct cluster_config *config, enum account_source source,
                           struct error *error)
{
    struct mirror *mirror = calloc(1, sizeof(*mirror));

    if (mirror == NULL || !random_system(mirror->lock_token, sizeof(mirror->lock_token))) {
        error_set(error, "out of memory, or OpenSSL failed");
        free(mirror);
        return NULL;
    }
    mirror->db = db;
    mirror->sqlite = sqlite;
    mirror->config = *config;
    mirror->may_restore = source == FROM_CLUSTER_RESTORING;
    if (!database_run(sqlite,
                      "CREATE TABLE IF NOT EXISTS mirrored (revision INTEGER, time INTEGER, "
                      "history INTEGER); "
                      "PRAGMA cache_size = -16384",
                      error) ||
        !mirror_refresh(mirror, error)) {
        mirror_close(mirror);
        return NULL;
    }
    mirror->may_restore = source == FROM_CLUSTER_AS_KEEPER;
    return mirror;
}

void mirror_close(struct mirror *mirror)
{
    if (mirror == NULL)
        return;
    mirror_unlock(mirror);
    redisFree(mirror->session);
    OPENSSL_cleanse(mirror, sizeof(*mirror));
    free(mirror);
}
