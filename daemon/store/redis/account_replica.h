/*
 * A node's copy of the cluster's accounts, in a file like accounts.db. Commands read and change the
 * copy, and a commit sends the changes to Redis. Private to account_db.c.
 */
#ifndef STORE_REDIS_ACCOUNT_REPLICA_H
#define STORE_REDIS_ACCOUNT_REPLICA_H

#include <sqlite3.h>

#include "store/account_db.h"

struct account_replica;

/* Refreshes the copy. `db` and its `sqlite` must outlive it. Returns NULL on failure. */
struct account_replica *account_replica_open(struct account_db *db, sqlite3 *sqlite,
                                             const struct cluster_config *config,
                                             enum account_source source, struct error *error);
/* Accepts NULL. */
void account_replica_close(struct account_replica *replica);

bool account_replica_refresh(struct account_replica *replica, struct error *error);

/* In place of BEGIN and COMMIT. After a rollback, unlock. */
bool account_replica_begin(struct account_replica *replica, struct error *error);
bool account_replica_commit(struct account_replica *replica, struct error *error);
void account_replica_unlock(struct account_replica *replica);

#endif
