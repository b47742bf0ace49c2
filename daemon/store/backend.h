/*
 * What stands behind the store: SQLite files on a single node, Redis in a cluster.
 *
 * Each kind of data has an interface, store/KIND.h, which sqlite/KIND.c and redis/KIND.c implement.
 * A new kind gets a member in backend_ops, and each folder's backend.c opens and closes its state.
 */
#ifndef STORE_BACKEND_H
#define STORE_BACKEND_H

#include "base/clock.h"
#include "store/accounts.h"
#include "store/binding_table.h"
#include "store/bindings.h"
#include "store/calls.h"
#include "store/nonces.h"
#include "store/pubsub.h"
#include "store/sequences.h"

struct event_base;

/* The part that both backends' states have. What it points to outlives it. */
struct backend {
    const struct config *config;
    struct event_base *events;
    struct clock *clock;
    const struct account_table *accounts; /* not to be read before the loop runs */
    struct binding_table *bindings;
    uint64_t nonce_seed; /* random, and new at each start */
    uint64_t nonces_issued;
    void (*secrets_changed)(void *context, bool includes_nonce_secret); /* may be NULL */
    void *secrets_context;
    struct pubsub *pubsub; /* the backend's own; NULL if there are no other nodes */
};

struct backend_ops {
    /* Copies `base`. It comes before the accounts are opened, and gives NULL on failure. */
    struct backend *(*open)(const struct backend *base, struct error *error);
    /* The slow part of opening, which runs while the accounts are read. May be NULL. */
    bool (*load)(struct backend *backend, struct error *error);
    /* These four are as in store.h. */
    void (*close)(struct backend *backend);
    bool (*is_idle)(struct backend *backend);
    bool (*is_failing)(struct backend *backend);
    bool (*secret)(struct backend *backend, const char *name, void *secret, size_t size,
                   struct error *error);

    const struct account_ops *accounts;
    const struct binding_ops *bindings;
    const struct call_ops *calls;
    const struct nonce_ops *nonces;
    const struct sequence_ops *sequences;
};

/* The one place that chooses. */
const struct backend_ops *backend_for(const struct config *config);

#endif
