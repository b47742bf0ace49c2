/*
 * A node's copy of the cluster's accounts, in a file like accounts.db. Commands read and change the
 * copy, and a commit sends the changes to Redis. Private to account_db.c.
 */
#ifndef STORE_REDIS_ACCOUNT_REPLICA_H
#define STORE_REDIS_ACCOUNT_REPLICA_H

#include <sqlite3.h>

#include "store/account_db.h"

struct mirror;

/* Refreshes the copy. `db` and its `sqlite` must outlive it. Returns NULL on failure. */
struct mirror *mirror_open(struct account_db *db, sqlite3 *sqlite,
                           const struct cluster_config *config, enum account_source source,
                           struct error *error);
/* Accepts NULL. */
void mirror_close(struct mirror *mirror);

bool mirror_refresh(struct mirror *mirror, struct error *error);

/* In place of BEGIN and COMMIT. After a rollback, unlock. */
bool mirror_begin(struct mirror *mirror, struct error *error);
bool mirror_commit(struct mirror *mirror, struct error *error);
void mirror_unlock(struct mirror *mirror);

#endif
