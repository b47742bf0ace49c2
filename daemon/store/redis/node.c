#include "store/redis/node.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "base/container.h"
#include "base/worker.h"
#include "store/redis/news.h"

enum { HELLO_INTERVAL_MS = 250, RETRY_MS = 250, HEARD_MAX = 65536 };

static void disconnect(struct cluster *cluster)
{
    struct pipe *commands = cluster->commands;

    /* First, so that the requests which fail now see that there is no use in asking again. */
    cluster->commands = NULL;
    cluster->standing.node_count = 0;
    pipe_free(commands);
    pipe_free(cluster->subscription);
    cluster->subscription = NULL;
}

static void on_broken(void *context, const char *why)
{
    struct cluster *cluster = context;

    log_detail(LEVEL_ERROR, "store_failed", "%s", why);
    disconnect(cluster);
    timer_start(cluster->clock, &cluster->timer, RETRY_MS);
}

static void take_standing(struct cluster *cluster, const struct standing *standing)
{
    bool is_new_nonce_secret = CRYPTO_memcmp(cluster->standing.secrets[SECRET_NONCE],
                                             standing->secrets[SECRET_NONCE], MAC_KEY_SIZE) != 0;
    bool has_new_secrets =
        CRYPTO_memcmp(cluster->standing.secrets, standing->secrets, sizeof(standing->secrets)) != 0;

    cluster->standing = *standing;
    if (has_new_secrets && cluster->secrets_changed != NULL)
        cluster->secrets_changed(cluster->secrets_context, is_new_nonce_secret);
}

static void on_hello(void *context, const redisReply *reply)
{
    struct cluster *cluster = context;
    struct standing standing = cluster->standing;

    if (reply == NULL)
        return;
    /* Greeting again is what stores a new generation, and what renews a subscription. */
    cluster->must_reconnect =
        !standing_update(&standing, reply) || standing.generation != cluster->standing.generation ||
        (!standing_has_node(&standing, standing.node) && standing.node_count < NODES_MAX);
    if (!cluster->must_reconnect)
        take_standing(cluster, &standing);
    OPENSSL_cleanse(&standing, sizeof(standing));
    if (cluster->must_announce)
        news_announce(cluster);
    cluster->must_announce = false;
    timer_start(cluster->clock, &cluster->timer, cluster->must_reconnect ? 0 : HELLO_INTERVAL_MS);
}

static bool send_hello(struct cluster *cluster)
{
    struct hello hello;

    return hello_prepare(&hello, &cluster->standing, cluster->config->nonce.lifetime) &&
           pipe_send(cluster->commands, on_hello, cluster, hello.words, hello.count);
}

/* Until a hello lists a newcomer, the phones that are connected to it look unreachable. */
static void on_published(void *context, const redisReply *reply)
{
    struct cluster *cluster = context;

    if (news_receive(cluster, reply) && !pipe_is_crowded(cluster->commands))
        send_hello(cluster);
}

static void on_timer(struct timer *timer)
{
    struct cluster *cluster = CONTAINER_OF(timer, struct cluster, timer);

    if (cluster->must_reconnect) {
        cluster->must_reconnect = false;
        on_broken(cluster, "Redis: it has lost data, or our subscription");
    } else if (cluster->commands == NULL) {
        cluster->greeting.standing = cluster->standing;
        cluster->greeting.lifetime = cluster->config->nonce.lifetime;
        worker_start(cluster->connector);
    } else if (!send_hello(cluster)) {
        timer_start(cluster->clock, timer, HELLO_INTERVAL_MS);
    }
}

static void run_greeting(void *cluster)
{
    greet(&((struct cluster *)cluster)->greeting);
}

static bool take_greeting(struct cluster *cluster)
{
    struct greeting *greeting = &cluster->greeting;

    timer_start(cluster->clock, &cluster->timer, HELLO_INTERVAL_MS);
    if (greeting->commands == NULL)
        return false;
    cluster->commands = pipe_new(cluster->events, cluster->clock, greeting->commands,
                                 &(struct pipe_listener){NULL, on_broken, cluster});
    cluster->subscription = pipe_new(cluster->events, cluster->clock, greeting->subscription,
                                     &(struct pipe_listener){on_published, on_broken, cluster});
    greeting->commands = greeting->subscription = NULL;
    if (cluster->commands == NULL || cluster->subscription == NULL) {
        disconnect(cluster);
        return fail(&greeting->error, "out of memory");
    }
    take_standing(cluster, &greeting->standing);
    /* At a start, loading may take so long that Redis forgets us. So a hello comes first. */
    cluster->must_announce = true;
    timer_start(cluster->clock, &cluster->timer, 0);
    return true;
}

static void on_greeted(void *context)
{
    struct cluster *cluster = context;

    if (take_greeting(cluster))
        log_detail(LEVEL_WARNING, "store_recovered", "Redis answers again");
    else if (strcmp(cluster->last_failure.text, cluster->greeting.error.text) != 0)
        log_detail(LEVEL_ERROR, "store_failed", "%s", cluster->greeting.error.text);
    error_set(&cluster->last_failure, "%s",
              cluster->commands == NULL ? cluster->greeting.error.text : "");
}

static bool join(struct cluster *cluster, struct error *error)
{
    struct greeting *greeting = &cluster->greeting;

    cluster->connector = worker_new(cluster->events, 0, run_greeting, on_greeted, cluster);
    if (cluster->connector == NULL || !table_init(&cluster->swaps))
        return fail(error, "cannot start the thread that connects to Redis");
    cluster->heard = cache_new(cluster->clock, random_system, HEARD_MAX, 0);
    if (cluster->heard == NULL)
        return fail(error, "out of memory");
    if (!standing_init(&greeting->standing, cluster->config, error))
        return false;
    greeting->config = cluster->config->cluster;
    greeting->lifetime = cluster->config->nonce.lifetime;
    slice_to_string(cluster->config->state_dir, greeting->state_dir, sizeof(greeting->state_dir));
    greet(greeting);
    if (!take_greeting(cluster))
        return fail(error, "%s", greeting->error.text);
    if (!greeting->persists)
        log_detail(LEVEL_WARNING, "redis_volatile",
                   "Redis has neither appendonly nor save, so it forgets everything when it stops");
    return true;
}

struct cluster *cluster_join(const struct config *config, struct event_base *events,
                             struct clock *clock, struct error *error)
{
    struct cluster *cluster = calloc(1, sizeof(*cluster));

    if (cluster == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    cluster->config = config;
    cluster->events = events;
    cluster->clock = clock;
    cluster->timer.fire = on_timer;
    if (join(cluster, error))
        return cluster;
    cluster_leave(cluster);
    return NULL;
}

void cluster_leave(struct cluster *cluster)
{
    if (cluster == NULL)
        return;
    worker_free(cluster->connector);
    redisFree(cluster->greeting.commands);
    redisFree(cluster->greeting.subscription);
    disconnect(cluster);
    timer_stop(cluster->clock, &cluster->timer);
    table_release(&cluster->swaps);
    cache_free(cluster->heard);
    OPENSSL_cleanse(cluster, sizeof(*cluster));
    free(cluster);
}
