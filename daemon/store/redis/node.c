#include "store/redis/node.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "base/worker.h"

enum { HELLO_INTERVAL_MS = 250, RETRY_MS = 250 };

static void disconnect(struct redis_node *node)
{
    struct pipeline *commands = node->commands;

    /* First, so that the requests which fail now see that there is no use in asking again. */
    node->commands = NULL;
    node->membership.node_count = 0;
    pipeline_free(commands);
    pipeline_free(node->subscription);
    node->subscription = NULL;
}

static void on_broken(void *context, const char *why)
{
    struct redis_node *node = context;

    log_detail(LEVEL_ERROR, "store_failed", "%s", why);
    disconnect(node);
    node->poll(node);
    timer_start(node->base.clock, &node->timer, RETRY_MS);
}

static void take_membership(struct redis_node *node, const struct membership *membership)
{
    bool is_new_nonce_secret = CRYPTO_memcmp(node->membership.secrets[SECRET_NONCE],
                                             membership->secrets[SECRET_NONCE], MAC_KEY_SIZE) != 0;
    bool has_new_secrets = CRYPTO_memcmp(node->membership.secrets, membership->secrets,
                                         sizeof(membership->secrets)) != 0;

    node->membership = *membership;
    if (has_new_secrets && node->base.secrets_changed != NULL)
        node->base.secrets_changed(node->base.secrets_context, is_new_nonce_secret);
}

static void on_hello(void *context, const redisReply *reply)
{
    struct redis_node *node = context;
    const struct subscriber *subscriber = &node->pubsub.subscriber;
    struct membership membership = node->membership;

    if (reply == NULL)
        return;
    /* Connecting again is what stores a new generation, and what renews a subscription. */
    node->must_reconnect =
        !membership_update(&membership, reply) ||
        membership.generation != node->membership.generation ||
        (!membership_has_node(&membership, membership.node) && membership.node_count < NODES_MAX);
    if (!node->must_reconnect)
        take_membership(node, &membership);
    OPENSSL_cleanse(&membership, sizeof(membership));
    if (node->has_just_joined && subscriber->joined != NULL)
        subscriber->joined(subscriber->context);
    node->has_just_joined = false;
    if (!node->must_reconnect)
        node->poll(node);
    timer_start(node->base.clock, &node->timer, node->must_reconnect ? 0 : HELLO_INTERVAL_MS);
}

static bool send_hello(struct redis_node *node)
{
    struct hello hello;

    return hello_prepare(&hello, &node->membership, node->base.config->nonce.lifetime) &&
           pipeline_send(node->commands, on_hello, node, hello.words, hello.count);
}

/* Until a hello lists a newcomer, the phones that are connected to it look unreachable. */
static void on_published(void *context, const redisReply *reply)
{
    struct redis_node *node = context;
    const struct subscriber *subscriber = &node->pubsub.subscriber;
    slice message = redis_text(redis_element(reply, 2));

    if (subscriber->receive != NULL && message.ptr != NULL &&
        slice_equal(redis_text(redis_element(reply, 0)), SLICE("message")) &&
        subscriber->receive(subscriber->context, message) && !pipeline_is_crowded(node->commands))
        send_hello(node);
}

static void on_timer(struct timer *timer)
{
    struct redis_node *node = CONTAINER_OF(timer, struct redis_node, timer);

    if (node->must_reconnect) {
        node->must_reconnect = false;
        on_broken(node, "Redis: it has lost data, or our subscription");
    } else if (node->commands == NULL) {
        node->attempt.membership = node->membership;
        node->attempt.lifetime = node->base.config->nonce.lifetime;
        worker_start(node->connector);
    } else if (!send_hello(node)) {
        timer_start(node->base.clock, timer, HELLO_INTERVAL_MS);
    }
}

static void run_attempt(void *node)
{
    connect_to_redis(&((struct redis_node *)node)->attempt);
}

static bool take_attempt(struct redis_node *node)
{
    struct connect_attempt *attempt = &node->attempt;

    timer_start(node->base.clock, &node->timer, HELLO_INTERVAL_MS);
    if (attempt->commands == NULL)
        return false;
    node->commands = pipeline_new(node->base.events, node->base.clock, attempt->commands,
                                  &(struct pipeline_listener){NULL, on_broken, node});
    node->subscription = pipeline_new(node->base.events, node->base.clock, attempt->subscription,
                                      &(struct pipeline_listener){on_published, on_broken, node});
    attempt->commands = attempt->subscription = NULL;
    if (node->commands == NULL || node->subscription == NULL) {
        disconnect(node);
        return fail(&attempt->error, "out of memory");
    }
    node->connections++;
    take_membership(node, &attempt->membership);
    /* At a start, loading may take so long that Redis forgets us. So a hello comes first. */
    node->has_just_joined = true;
    timer_start(node->base.clock, &node->timer, 0);
    return true;
}

static void on_attempted(void *context)
{
    struct redis_node *node = context;

    if (take_attempt(node))
        log_detail(LEVEL_WARNING, "store_recovered", "Redis answers again");
    else if (strcmp(node->last_failure.text, node->attempt.error.text) != 0)
        log_detail(LEVEL_ERROR, "store_failed", "%s", node->attempt.error.text);
    error_set(&node->last_failure, "%s", node->commands == NULL ? node->attempt.error.text : "");
}

static bool join(struct redis_node *node, struct error *error)
{
    struct connect_attempt *attempt = &node->attempt;

    node->connector = worker_new(node->base.events, run_attempt, on_attempted, node);
    if (node->connector == NULL || !table_init(&node->cas_by_key))
        return fail(error, "cannot start the thread that connects to Redis");
    if (!membership_init(&attempt->membership, node->base.config, error))
        return false;
    attempt->config = node->base.config->cluster;
    attempt->lifetime = node->base.config->nonce.lifetime;
    slice_to_string(node->base.config->state_dir, attempt->state_dir, sizeof(attempt->state_dir));
    connect_to_redis(attempt);
    if (!take_attempt(node))
        return fail(error, "%s", attempt->error.text);
    if (!attempt->persists)
        log_detail(LEVEL_WARNING, "redis_volatile",
                   "Redis has neither appendonly nor save, so it forgets everything when it stops");
    return true;
}

struct redis_node *node_join(const struct backend *base, struct error *error)
{
    struct redis_node *node = calloc(1, sizeof(*node));

    if (node == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    node->base = *base;
    node->timer.fire = on_timer;
    if (join(node, error))
        return node;
    node_leave(node);
    return NULL;
}

void node_leave(struct redis_node *node)
{
    worker_free(node->connector);
    redisFree(node->attempt.commands);
    redisFree(node->attempt.subscription);
    disconnect(node);
    timer_stop(node->base.clock, &node->timer);
    table_release(&node->cas_by_key);
    OPENSSL_cleanse(node, sizeof(*node));
    free(node);
}
