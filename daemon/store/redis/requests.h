/* The store's requests, carried out in Redis. They are as in store.h. */
#ifndef STORE_REDIS_REQUESTS_H
#define STORE_REDIS_REQUESTS_H

#include "store/binding_table.h"
#include "store/redis/node.h"

/* `seen` has each address as this node last changed it, and must outlive the request. */
void cluster_bindings(struct redis_node *cluster, struct binding_table *seen, const struct aor *aor,
                      struct store_request *request);
void cluster_reserve_sqn(struct redis_node *cluster, struct reservation *reservation);
void cluster_consume_nonce(struct redis_node *cluster, struct nonce_use *use);

/* Reads a SIM's count as Redis holds it. False if it is missing or cut short. */
bool read_shared_count(slice value, struct sim_count *count, uint64_t *generation);

/* When the last of them ends, in Unix time; 0 if there is none. */
uint32_t bindings_end(slice bindings);

#endif
