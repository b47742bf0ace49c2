/* What sipauthctl does in Redis, besides changing accounts. All of it blocks. */
#ifndef STORE_REDIS_TOOLS_H
#define STORE_REDIS_TOOLS_H

#include "store/binding_table.h"
#include "store/redis/session.h"

bool cluster_load_bindings(const struct cluster_config *config, struct binding_table *table,
                           struct error *error);

/* 0 if the SIM has no count. */
bool cluster_next_seq(redisContext *session, const char *realm, const char *name,
                      uint64_t *next_seq, struct error *error);

/* The nodes take it up with their next hello. */
bool cluster_renew_nonce_secret(const struct cluster_config *config, struct error *error);

struct copied {
    size_t accounts;
    size_t skipped; /* accounts whose name or alias the cluster has already */
    size_t addresses;
};

/* Adds a single node's files to the cluster. Hold the state directory's lock. */
bool cluster_copy(const struct config *config, struct copied *copied, struct error *error);

#endif
