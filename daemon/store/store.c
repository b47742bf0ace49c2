#include "store/store.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/container.h"
#include "base/log.h"
#include "base/random.h"
#include "digest/mac.h"
#include "store/account_feed.h"
#include "store/backend.h"
#include "store/packed_call.h"
#include "store/pins.h"
#include "store/state_dir.h"

enum {
    SWEEP_INTERVAL_MS = 200,
    SWEEPS_PER_PASS = 300,
};

struct store {
    const struct backend_ops *ops;
    struct backend *backend;
    int lock_fd;
    struct clock *clock;
    struct account_table accounts;
    struct account_feed *feed;
    struct pins *pins;
    struct binding_table bindings;
    struct timer sweep;
    size_t next_bucket;
};

static void sweep_link(struct table_link *link, void *context)
{
    struct store *store = context;

    binding_table_drop_if_dead(&store->bindings, CONTAINER_OF(link, struct binding_entry, link),
                               &store->accounts, clock_unix(store->clock));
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
    if (record_is_live(record, &scan->store->accounts, clock_unix(scan->store->clock)))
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
    struct backend base = {.config = config,
                           .events = events,
                           .clock = store->clock,
                           .accounts = &store->accounts,
                           .bindings = &store->bindings};

    if (!account_table_init(&store->accounts) || !binding_table_init(&store->bindings))
        return fail(error, "out of memory");
    if (!random_system(&base.nonce_seed, sizeof(base.nonce_seed)))
        return fail(error, "cannot set up nonces: out of memory, or OpenSSL failed");
    base.nonce_seed &= SIPAUTH_NONCE_FIELD_MAX;
    store->backend = store->ops->open(&base, error);
    if (store->backend == NULL)
        return false;
    store->feed = account_feed_open(config, events, store->clock, &store->accounts, error);
    if (store->feed == NULL)
        return false;
    /* With many users each takes seconds, so the bindings are read while the accounts are. */
    bool is_open = store->ops->load == NULL || store->ops->load(store->backend, error);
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
    store->ops = backend_for(config);
    store->clock = clock;
    store->sweep.fire = on_sweep;
    store->lock_fd = state_dir_lock(config->state_dir.ptr, error);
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
    if (store->backend != NULL)
        store->ops->close(store->backend);
    pins_close(store->pins);
    account_feed_close(store->feed);
    binding_table_release(&store->bindings);
    account_table_release(&store->accounts);
    if (store->lock_fd >= 0)
        close(store->lock_fd);
    free(store);
}

bool store_is_idle(const struct store *store)
{
    return pins_are_idle(store->pins) && store->ops->is_idle(store->backend);
}

bool store_is_failing(const struct store *store)
{
    return account_feed_is_failing(store->feed) || store->ops->is_failing(store->backend);
}

bool store_secret(struct store *store, const char *name, void *secret, size_t size,
                  struct error *error)
{
    return store->ops->secret(store->backend, name, secret, size, error);
}

void store_bindings(struct store *store, const struct aor *aor, struct store_request *request)
{
    store->ops->bindings->request(store->backend, aor, request);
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

static void prefetch_record(struct table_link *link)
{
    __builtin_prefetch(CONTAINER_OF(link, struct binding_entry, link)->latest);
}

void store_prefetch(const struct store *store, const uint32_t *hashes, size_t count)
{
    table_prefetch(&store->accounts.index, hashes, count, account_table_prefetch);
    table_prefetch(&store->bindings.index, hashes, count, prefetch_record);
}

void store_reserve_sqn(struct store *store, struct reservation *reservation)
{
    store->ops->sequences->reserve(store->backend, reservation);
}

void store_pin(struct store *store, const struct account *account, enum sipauth_algorithm algorithm)
{
    if (pins_add(store->pins, account, algorithm))
        account_table_pin(&store->accounts, account, algorithm);
}

void store_put_dialog(struct store *store, const uint8_t id[DIALOG_ID_SIZE], slice bytes,
                      uint32_t expires)
{
    struct call_write write = {.kind = PUT_DIALOG, .expires = expires, .bytes = bytes};

    memcpy(write.id, id, DIALOG_ID_SIZE);
    if (bytes.len > DIALOG_SIZE_MAX)
        log_detail(LEVEL_ERROR, "store_failed", "a dialog of %zu bytes is too large", bytes.len);
    else
        store->ops->calls->write(store->backend, &write);
}

void store_remove_dialog(struct store *store, const uint8_t id[DIALOG_ID_SIZE])
{
    struct call_write write = {.kind = REMOVE_DIALOG};

    memcpy(write.id, id, DIALOG_ID_SIZE);
    store->ops->calls->write(store->backend, &write);
}

void store_add_call_record(struct store *store, const struct call_record *record)
{
    char space[PACKED_CALL_MAX];
    struct writer packed = WRITER_ON(space);

    if (store->backend->config->calls.history_days == 0)
        return;
    write_packed_call(&packed, record);
    store->ops->calls->write(
        store->backend, &(struct call_write){.kind = ADD_RECORD, .bytes = writer_text(&packed)});
}

bool store_read_dialogs(struct store *store, const struct dialog_listener *listener,
                        struct error *error)
{
    return store->ops->calls->read_dialogs(store->backend, listener, error);
}

struct sipauth_nonce store_next_nonce(struct store *store)
{
    return (struct sipauth_nonce){clock_unix(store->clock), ++store->backend->nonces_issued,
                                  store->ops->nonces->epoch(store->backend)};
}

void store_consume_nonce(struct store *store, struct nonce_use *use)
{
    store->ops->nonces->consume(store->backend, use, account_feed_is_failing(store->feed));
}

void store_watch_secrets(struct store *store,
                         void (*changed)(void *context, bool includes_nonce_secret), void *context)
{
    store->backend->secrets_changed = changed;
    store->backend->secrets_context = context;
}

struct pubsub *store_pubsub(const struct store *store)
{
    return store->backend->pubsub;
}

uint32_t store_node(const struct store *store)
{
    return store->backend->pubsub != NULL ? store->backend->pubsub->node : 0;
}
