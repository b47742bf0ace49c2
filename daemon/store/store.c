/* Tables in memory, and behind them SQLite or, in a cluster, Redis. */
#include "store/store.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/container.h"
#include "base/random.h"
#include "digest/mac.h"
#include "digest/replay.h"
#include "store/account_feed.h"
#include "store/pins.h"
#include "store/redis/news.h"
#include "store/redis/requests.h"
#include "store/sqlite/journal.h"
#include "store/state.h"
#include "store/state_dir.h"

enum {
    SWEEP_INTERVAL_MS = 200,
    SWEEPS_PER_PASS = 300,
};

static bool is_live(const struct store *store, struct record record)
{
    struct binding binding;

    if (!binding_next(&record.bindings, clock_unix(store->clock), &binding))
        return false;
    const struct account *owner =
        account_by_name_or_alias(&store->accounts, record.aor.realm, record.aor.user);
    return owner != NULL && owner->epoch == record.aor.epoch;
}

/*
 * A dead record needs no tombstone: it is judged the same way when it is read again, and the
 * journal is trimmed from its start, so no older record of that address can outlast it.
 */
bool store_drop_if_dead(struct store *store, struct binding_entry *entry)
{
    if (entry->link.holds > 0 || is_live(store, stored_record_read(entry->committed)))
        return false;
    binding_table_remove(&store->bindings, entry);
    return true;
}

static void sweep_link(struct table_link *link, void *store)
{
    store_drop_if_dead(store, CONTAINER_OF(link, struct binding_entry, link));
}

/* Readers skip what has expired by themselves. This only gives the memory back. */
static void on_sweep(struct timer *timer)
{
    struct store *store = CONTAINER_OF(timer, struct store, sweep);
    const struct table *index = &store->bindings.index;
    size_t buckets = index->bucket_count / SWEEPS_PER_PASS + 1;

    if (store->next_bucket >= index->bucket_count)
        store->next_bucket = 0;
    table_visit(index, store->next_bucket, buckets, sweep_link, store);
    store->next_bucket += buckets;
    timer_start(store->clock, timer, SWEEP_INTERVAL_MS);
}

struct scan {
    const struct store *store;
    void (*visit)(const struct record *record, void *context);
    void *context;
};

static void scan_link(struct table_link *link, void *context)
{
    const struct scan *scan = context;
    const struct stored_record *committed =
        CONTAINER_OF(link, struct binding_entry, link)->committed;

    if (committed == NULL)
        return;
    struct record record = stored_record_read(committed);
    if (is_live(scan->store, record))
        scan->visit(&record, scan->context);
}

bool store_scan(const struct store *store, size_t *cursor, size_t count,
                void (*visit)(const struct record *record, void *context), void *context)
{
    table_visit(&store->bindings.index, *cursor, count, scan_link,
                &(struct scan){store, visit, context});
    *cursor += count;
    return *cursor < store->bindings.index.bucket_count;
}

size_t store_scan_length(const struct store *store)
{
    return store->bindings.index.bucket_count;
}

static bool load(struct store *store, const struct config *config, struct event_base *events,
                 struct error *error)
{
    if (!account_table_init(&store->accounts) || !binding_table_init(&store->bindings))
        return fail(error, "out of memory");
    if ((!config_is_cluster(config) &&
         (store->used = replay_new(config->nonce.replay_entries)) == NULL) ||
        !random_system(&store->run, sizeof(store->run)))
        return fail(error, "cannot set up nonces: out of memory, or OpenSSL failed");
    store->run &= SIPAUTH_NONCE_FIELD_MAX;
    /* Nodes start far apart. Should two meet in one second, a phone is only asked again. */
    if (config_is_cluster(config))
        store->nonces_issued = store->run / 2;
    if (config_is_cluster(config) &&
        (store->cluster = node_join(config, events, store->clock, error)) == NULL)
        return false;
    store->feed = account_feed_open(config, events, store->clock, &store->accounts, error);
    if (store->feed == NULL)
        return false;
    /* With many users each takes seconds, so the bindings are read while the accounts are. */
    bool is_open =
        store->cluster != NULL ||
        (commits_open(store, events, error) &&
         (store->sequences = sequences_open(config->state_dir.ptr, events, error)) != NULL);
    if (!account_feed_await(store->feed, error) || !is_open)
        return false;
    timer_start(store->clock, &store->sweep, SWEEP_INTERVAL_MS);
    store->pins = pins_open(config, events, store->clock, error);
    return store->pins != NULL;
}

struct store *store_open(const struct config *config, struct event_base *events,
                         struct clock *clock, struct error *error)
{
    struct store *store = calloc(1, sizeof(*store));

    if (store == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    store->config = config;
    store->clock = clock;
    store->sweep.fire = on_sweep;
    STAILQ_INIT(&store->waiting);
    store->lock_fd = state_dir_lock(store->config->state_dir.ptr, error);
    if (store->lock_fd >= 0 && load(store, config, events, error))
        return store;
    store_close(store);
    return NULL;
}

void store_close(struct store *store)
{
    if (store == NULL)
        return;
    timer_stop(store->clock, &store->sweep);
    node_leave(store->cluster);
    commits_close(store);
    pins_close(store->pins);
    sequences_close(store->sequences);
    account_feed_close(store->feed);
    replay_free(store->used);
    binding_table_release(&store->bindings);
    account_table_release(&store->accounts);
    if (store->lock_fd >= 0)
        close(store->lock_fd);
    free(store);
}

bool store_is_idle(const struct store *store)
{
    return pins_are_idle(store->pins) &&
           (store->cluster != NULL
                ? store->cluster->waiting_count == 0
                : store->waiting_count == 0 && sequences_are_idle(store->sequences));
}

bool store_is_failing(const struct store *store)
{
    return account_feed_is_failing(store->feed) ||
           (store->cluster != NULL
                ? store->cluster->commands == NULL
                : journal_is_failing(store->journal) || sequences_are_failing(store->sequences));
}

bool store_secret(struct store *store, const char *name, void *secret, size_t size,
                  struct error *error)
{
    if (store->cluster == NULL)
        return state_secret(store->config->state_dir.ptr, name, secret, size, error);
    for (size_t i = 0; i < SECRET_COUNT && size == MAC_KEY_SIZE; i++) {
        if (strcmp(name, SECRET_NAMES[i]) == 0) {
            memcpy(secret, store->cluster->membership.secrets[i], size);
            return true;
        }
    }
    return fail(error, "the cluster has no %s", name);
}

void store_bindings(struct store *store, const struct aor *aor, struct store_request *request)
{
    if (store->cluster != NULL)
        cluster_bindings(store->cluster, &store->bindings, aor, request);
    else
        commits_request(store, aor, request);
}

bool store_renew_key(struct store *store, const char *name, struct mac **key, struct error *error)
{
    uint8_t secret[MAC_KEY_SIZE];
    struct mac *renewed = NULL;

    if (store_secret(store, name, secret, sizeof(secret), error) &&
        (renewed = mac_new(secret)) == NULL)
        error_set(error, "out of memory");
    OPENSSL_cleanse(secret, sizeof(secret));
    if (renewed == NULL)
        return false;
    mac_free(*key);
    *key = renewed;
    return true;
}

const struct account_table *store_accounts(const struct store *store)
{
    return &store->accounts;
}

void store_reserve_sqn(struct store *store, struct reservation *reservation)
{
    if (store->cluster != NULL)
        cluster_reserve_sqn(store->cluster, reservation);
    else
        sequences_reserve(store->sequences, reservation);
}

void store_pin(struct store *store, const struct account *account, enum sipauth_algorithm algorithm)
{
    if (pins_add(store->pins, account, algorithm))
        account_table_pin(&store->accounts, account, algorithm);
}

uint32_t store_node(const struct store *store)
{
    return store->cluster != NULL ? store->cluster->membership.node : 0;
}

bool store_node_is_alive(const struct store *store, uint32_t node)
{
    return membership_has_node(&store->cluster->membership, node);
}

struct sipauth_nonce store_next_nonce(struct store *store)
{
    return (struct sipauth_nonce){clock_unix(store->clock), ++store->nonces_issued,
                                  store->cluster != NULL ? store->cluster->membership.nonce_epoch
                                                         : store->run};
}

static enum nonce_result consume_locally(struct store *store, const struct nonce_use *use)
{
    uint32_t now = clock_unix(store->clock);

    if (use->nonce.run != store->run)
        return NONCE_PREDATES_RESTART;
    if (use->nonce.issued > now || now - use->nonce.issued > store->config->nonce.lifetime)
        return NONCE_EXPIRED;
    enum replay_result result = use->is_whole
                                    ? replay_use_nonce(store->used, use->nonce.counter)
                                    : replay_use_count(store->used, use->nonce.counter, use->count);
    if (result == REPLAY_FORGOTTEN)
        return NONCE_FORGOTTEN;
    return result == REPLAY_FRESH ? NONCE_FRESH : NONCE_REPLAYED;
}

void store_consume_nonce(struct store *store, struct nonce_use *use)
{
    if (store->cluster == NULL)
        use->done(use, consume_locally(store, use));
    /* One from the future is good, since another node's clock may be a little ahead. */
    else if (clock_unix(store->clock) > (uint64_t)use->nonce.issued + store->config->nonce.lifetime)
        use->done(use, NONCE_EXPIRED);
    /* An account that another node has disabled would still look usable here. */
    else if (account_feed_is_failing(store->feed))
        use->done(use, NONCE_UNAVAILABLE);
    else
        cluster_consume_nonce(store->cluster, use);
}

void store_watch_secrets(struct store *store,
                         void (*changed)(void *context, bool includes_nonce_secret), void *context)
{
    if (store->cluster == NULL)
        return;
    store->cluster->secrets_changed = changed;
    store->cluster->secrets_context = context;
}

void store_listen(struct store *store, const struct store_listener *listener)
{
    store->cluster->listener = *listener;
    news_recall(store->cluster);
}

bool store_tell(struct store *store, uint32_t node, slice news, bool is_lasting)
{
    return news_send(store->cluster, node, news, is_lasting);
}
