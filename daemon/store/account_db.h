/*
 * The accounts: accounts.db or, in a cluster, this node's copy of those in Redis. Every call may
 * block, so the daemon makes none on its loop.
 *
 * An account that a read gives belongs to the handle, and lasts until the next read. It may be
 * changed and passed to account_db_put().
 */
#ifndef STORE_ACCOUNT_DB_H
#define STORE_ACCOUNT_DB_H

#include "config/config.h"
#include "store/account.h"

struct account_db;

enum db_result {
    DB_DONE,
    DB_REFUSED, /* there is no such account, or a name is taken; nothing has changed */
    DB_FAILED,  /* close the handle, which undoes the transaction */
};

/* It keeps no pointer into the configuration. Returns NULL on failure. */
struct account_db *account_db_open(const struct config *config, struct error *error);
enum account_source {
    FROM_FILE, /* accounts.db, even in a cluster */
    FROM_CLUSTER,
    FROM_CLUSTER_AS_DAEMON, /* gives Redis back the accounts that it loses while this is open */
    FROM_CLUSTER_RESTORING, /* gives Redis back the accounts that it has lost already */
};

struct account_db *account_db_open_as(const struct config *config, enum account_source source,
                                      struct error *error);
/* Brings a cluster's copy up to date. Opening and beginning do so too. */
bool account_db_refresh(struct account_db *db, struct error *error);
/* Undoes a transaction that was not committed. */
void account_db_close(struct account_db *db);

/* Reads all of the file, unless this handle has done so, and fails if it is damaged. */
bool account_db_check(struct account_db *db, struct error *error);
/* Slower, and finds damage that would leave an account out of account_db_list(). */
bool account_db_check_for_copy(struct account_db *db, struct error *error);

/* For a handle that stays open after a change has failed. */
void account_db_roll_back(struct account_db *db);

/* Changes go between these two. A commit is on the disk when it returns. */
bool account_db_begin(struct account_db *db, struct error *error);
bool account_db_commit(struct account_db *db, struct error *error);

/* The account with this name or, for account_db_owner(), with this name or alias. */
enum db_result account_db_get(struct account_db *db, const char *realm, slice name,
                              struct account **account, struct error *error);
enum db_result account_db_owner(struct account_db *db, const char *realm, slice user,
                                struct account **account, struct error *error);

/* DB_DONE if there is an account with this name, or was one. */
enum db_result account_db_has_had(struct account_db *db, const char *realm, slice name,
                                  struct error *error);

/* Adds or replaces. Refuses a name or alias that is not valid, or that another account has. */
enum db_result account_db_put(struct account_db *db, const struct account *account,
                              struct error *error);
enum db_result account_db_remove(struct account_db *db, const char *realm, const char *name,
                                 struct error *error);

/* Writes an account, or that it is gone, with no check: for one that was checked elsewhere. */
bool account_db_copy(struct account_db *db, const struct account *account, bool removed,
                     struct error *error);

/* Removes those accounts of an origin for which `has_left` is true. */
bool account_db_remove_from(struct account_db *db, uint32_t origin,
                            bool (*has_left)(void *context, slice realm, slice name), void *context,
                            struct error *error);

/* A visitor makes no call on the handle. It returns false to fail the walk, and sets the error. */
typedef bool account_visitor(const struct account *account, bool removed, void *context,
                             struct error *error);

/* In order of realm and name. `realm` may be NULL for all. */
bool account_db_list(struct account_db *db, const char *realm, account_visitor *visit,
                     void *context, struct error *error);

/* Up to `limit` accounts that were changed or removed after `revision`, which moves along. */
bool account_db_changes(struct account_db *db, int64_t *revision, int limit, account_visitor *visit,
                        void *context, struct error *error);

#endif
