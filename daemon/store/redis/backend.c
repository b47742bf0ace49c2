#include "store/redis/backend.h"

#include "store/redis/account_replica.h"
#include "store/redis/bindings.h"
#include "store/redis/calls.h"
#include "store/redis/node.h"
#include "store/redis/nonces.h"
#include "store/redis/pubsub.h"
#include "store/redis/sequences.h"

static struct backend *open_backend(const struct backend *base, struct error *error)
{
    struct redis_node *node = node_join(base, error);

    if (node == NULL)
        return NULL;
    node->poll = redis_calls_resume;
    node->calls = redis_calls_new(node);
    if (node->calls == NULL) {
        error_set(error, "out of memory");
        node_leave(node);
        return NULL;
    }
    /* Nodes start far apart. Should two meet in one second, a phone is only asked again. */
    node->base.nonces_issued = base->nonce_seed / 2;
    node->base.pubsub = pubsub_init(node);
    return &node->base;
}

static void close_backend(struct backend *backend)
{
    struct redis_calls *calls = node_of(backend)->calls;

    node_leave(node_of(backend));
    redis_calls_free(calls);
}

static bool is_idle(struct backend *backend)
{
    return node_of(backend)->waiting_count == 0 && redis_calls_are_idle(node_of(backend)->calls);
}

static bool is_failing(struct backend *backend)
{
    return node_of(backend)->commands == NULL || redis_calls_are_failing(node_of(backend)->calls);
}

static bool read_secret(struct backend *backend, const char *name, void *secret, size_t size,
                        struct error *error)
{
    for (size_t i = 0; i < SECRET_COUNT && size == MAC_KEY_SIZE; i++) {
        if (strcmp(name, SECRET_NAMES[i]) == 0) {
            memcpy(secret, node_of(backend)->membership.secrets[i], size);
            return true;
        }
    }
    return fail(error, "the cluster has no %s", name);
}

const struct backend_ops BACKEND_REDIS = {
    .open = open_backend,
    .close = close_backend,
    .is_idle = is_idle,
    .is_failing = is_failing,
    .secret = read_secret,
    .accounts = &ACCOUNTS_IN_REDIS,
    .bindings = &BINDINGS_IN_REDIS,
    .calls = &CALLS_IN_REDIS,
    .nonces = &NONCES_IN_REDIS,
    .sequences = &SEQUENCES_IN_REDIS,
};
