/* A node in the cluster: it owns two connections, remakes them, and keeps saying hello. */
#ifndef STORE_REDIS_NODE_H
#define STORE_REDIS_NODE_H

#include "base/cache.h"
#include "base/table.h"
#include "store/redis/connect.h"
#include "store/redis/pipeline.h"
#include "store/store.h"

struct redis_node {
    const struct config *config;
    struct event_base *events;
    struct clock *clock;
    struct membership membership;
    struct pipeline *commands; /* NULL while Redis is out of reach */
    struct pipeline *subscription;
    struct store_listener listener; /* zeroed until there is one */
    void (*secrets_changed)(void *context, bool includes_nonce_secret); /* may be NULL */
    void *secrets_context;
    struct table cas_by_key; /* see compare_and_set.h */
    size_t waiting_count;    /* of requests */
    struct cache *heard;     /* the IVs of recent news */

    struct timer timer; /* for the next hello, or the next attempt to connect */
    bool must_reconnect;
    bool must_announce;
    struct error last_failure; /* so that each cause is logged once */
    struct worker *connector;
    struct connect_attempt attempt; /* the connector's, while it runs */
};

/* Blocks until it is connected. The arguments must outlive it. Returns NULL on failure. */
struct redis_node *node_join(const struct config *config, struct event_base *events,
                             struct clock *clock, struct error *error);
/* Fails the requests that are waiting. Accepts NULL. */
void node_leave(struct redis_node *node);

static inline slice node_script(const struct redis_node *node, enum script script)
{
    return (slice){node->membership.scripts[script], SHA_LENGTH};
}

#endif
