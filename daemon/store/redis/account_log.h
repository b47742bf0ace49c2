/*
 * The accounts in Redis. Each change gives an account the next revision, and each transaction
 * leaves a commit, by which a node can tell whether its copy is still part of the same history. All
 * may block.
 */
#ifndef STORE_REDIS_ACCOUNT_LOG_H
#define STORE_REDIS_ACCOUNT_LOG_H

#include "store/account_db.h"
#include "store/redis/session.h"

/* Zeroed before the first. */
struct commit {
    uint64_t revision; /* of its last account */
    uint64_t time;     /* microseconds, by the clock of Redis; it also names the commit */
    uint64_t history;  /* the time of the first commit, which tells a log that was begun anew */
};

bool account_log_head(redisContext *session, struct commit *head, struct error *error);
bool account_log_has(redisContext *session, const struct commit *commit, bool *has,
                     struct error *error);

/* Visits the accounts after revision `since` in order, up to `head`, which may move on. */
bool account_log_read(redisContext *session, uint64_t since, struct commit *head,
                      account_visitor *visit, void *context, struct error *error);

/*
 * Writes the accounts that `db` has changed after its own revision `since`, all or none, and moves
 * `head` on. It fails if that was not the last commit. After a failure, close the session.
 */
bool account_log_write(redisContext *session, struct account_db *db, int64_t since,
                       struct commit *head, struct error *error);

/*
 * Likewise for all of `db`, which is at the commit `lost`. The new commit is dated just after that
 * or the head, so that a copy which is newer than both still counts as newer.
 */
bool account_log_restore(redisContext *session, struct account_db *db, const struct commit *lost,
                         struct commit *head, struct error *error);

#endif
