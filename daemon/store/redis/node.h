/* A node in the cluster: it owns two connections, remakes them, and keeps saying hello. */
#ifndef STORE_REDIS_NODE_H
#define STORE_REDIS_NODE_H

#include "base/container.h"
#include "base/table.h"
#include "store/backend.h"
#include "store/redis/connect.h"
#include "store/redis/pipeline.h"

struct redis_node {
    struct backend base;
    struct pubsub pubsub;
    struct membership membership;
    struct pipeline *commands; /* NULL while Redis is out of reach */
    struct pipeline *subscription;
    struct table cas_by_key;   /* see compare_and_set.h */
    size_t waiting_count;      /* of requests */
    uint64_t connections;      /* how often it has connected */
    struct redis_calls *calls; /* backend.c owns it */
    /* Called after each hello that is answered, and when the connection is lost. */
    void (*poll)(struct redis_node *node);

    struct timer timer; /* for the next hello, or the next attempt to connect */
    bool must_reconnect;
    bool has_just_joined;
    struct error last_failure; /* so that each cause is logged once */
    struct worker *connector;
    struct connect_attempt attempt; /* the connector's, while it runs */
};

/* Blocks until it is connected. It copies `base`. Returns NULL on failure. */
struct redis_node *node_join(const struct backend *base, struct error *error);
/* Fails the requests that are waiting. */
void node_leave(struct redis_node *node);

static inline struct redis_node *node_of(struct backend *backend)
{
    return CONTAINER_OF(backend, struct redis_node, base);
}

static inline slice node_script(const struct redis_node *node, enum script script)
{
    return (slice){node->membership.scripts[script], SHA_LENGTH};
}

#endif
