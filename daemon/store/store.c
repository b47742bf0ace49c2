/* The store of a single node: tables in memory, and SQLite behind them. */
#include "store/store.h"

#include <openssl/crypto.h>
#include <stdlib.h>
#include <unistd.h>

#include "auth/mac.h"
#include "base/container.h"
#include "store/account_feed.h"
#include "store/binding_table.h"
#include "store/journal.h"
#include "store/pins.h"
#include "store/state_dir.h"

enum {
    WAITING_MAX = 8192,
    SWEEP_INTERVAL_MS = 200,
    SWEEPS_PER_PASS = 300,
    /* The journal is compacted while it has more than this beyond twice its live records. */
    JOURNAL_SLACK = 1024 * 1024,
    MOVES_PER_COMMIT = 256,
};

/* An edit that waits for a commit. */
struct change {
    STAILQ_ENTRY(change) queue;
    struct store_request *request; /* NULL when a record is only being moved */
    struct binding_entry *entry;
    struct stored_record *record; /* owned; NULL for an edit that only keeps its place in line */
    uint64_t epoch;
    uint64_t position;
};

STAILQ_HEAD(change_queue, change);

struct store {
    const struct config *config;
    int lock_fd;
    struct clock *clock;
    struct account_table accounts;
    struct account_feed *feed;
    struct binding_table bindings;
    struct journal *journal;
    struct sequences *sequences;
    struct pins *pins;
    struct change_queue waiting;
    size_t waiting_count;
    uint64_t last_position;
    struct timer sweep;
    size_t next_bucket;
};

static slice bindings_of(const struct stored_record *stored, uint64_t epoch)
{
    if (stored == NULL)
        return SLICE("");
    struct record record = stored_record_read(stored);
    return record.aor.epoch == epoch ? record.bindings : SLICE("");
}

/* Takes ownership of `record`, which may be NULL only if `entry` is not. */
static bool enqueue(struct store *store, struct binding_entry *entry, struct stored_record *record,
                    uint64_t epoch, struct store_request *request)
{
    struct change *change = store->waiting_count < WAITING_MAX ? malloc(sizeof(*change)) : NULL;

    if (change != NULL && entry == NULL)
        entry = binding_table_add(&store->bindings, record);
    if (change == NULL || entry == NULL ||
        (record != NULL &&
         !journal_append(store->journal, stored_record_bytes(record), &store->last_position))) {
        if (entry != NULL && entry->committed == NULL && entry->waiting == 0)
            binding_table_remove(&store->bindings, entry);
        free(change);
        free(record);
        return false;
    }
    *change = (struct change){.request = request,
                              .entry = entry,
                              .record = record,
                              .epoch = epoch,
                              .position = store->last_position};
    if (record != NULL)
        entry->latest = record;
    entry->waiting++;
    store->waiting_count++;
    STAILQ_INSERT_TAIL(&store->waiting, change, queue);
    return true;
}

void store_bindings(struct store *store, const struct aor *aor, struct store_request *request)
{
    struct binding_entry *entry = binding_table_find(&store->bindings, aor);
    struct stored_record *record = NULL;
    char space[RECORD_SIZE_MAX];
    struct writer edited = WRITER_ON(space);

    if (request->edit == NULL) {
        request->done(request, STORE_DONE,
                      bindings_of(entry == NULL ? NULL : entry->committed, aor->epoch));
        return;
    }
    slice present = bindings_of(entry == NULL ? NULL : entry->latest, aor->epoch);
    write_record_head(&edited, aor);
    bool changed = request->edit(request, present, &edited);
    if (!changed && (entry == NULL || entry->latest == entry->committed)) {
        request->done(request, STORE_DONE, present);
        return;
    }
    if (changed && !edited.overflowed)
        record = stored_record_new(writer_text(&edited));
    if ((changed && record == NULL) || !enqueue(store, entry, record, aor->epoch, request))
        request->done(request, STORE_OVERLOADED, SLICE(""));
}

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
static bool drop_if_dead(struct store *store, struct binding_entry *entry)
{
    if (entry->waiting > 0 || is_live(store, stored_record_read(entry->committed)))
        return false;
    binding_table_remove(&store->bindings, entry);
    return true;
}

/* Appends the oldest live records again, so that the start of the journal can be trimmed. */
static void compact(struct store *store, uint64_t end)
{
    uint64_t size_allowed = 2 * store->bindings.committed_bytes + JOURNAL_SLACK;
    struct binding_entry *entry = TAILQ_FIRST(&store->bindings.by_position);

    journal_trim(store->journal, entry == NULL ? end : entry->position);
    for (size_t moves = 0; moves < MOVES_PER_COMMIT; moves++) {
        if (entry == NULL || end - entry->position <= size_allowed)
            return;
        struct binding_entry *next = TAILQ_NEXT(entry, by_position);
        if (entry->waiting == 0 && !drop_if_dead(store, entry)) {
            struct stored_record *copy = stored_record_new(stored_record_bytes(entry->committed));

            if (copy == NULL || !enqueue(store, entry, copy, 0, NULL))
                return;
        }
        entry = next;
    }
}

static void finish_committed(struct store *store, uint64_t end)
{
    struct change *change;

    while ((change = STAILQ_FIRST(&store->waiting)) != NULL && change->position < end) {
        struct binding_entry *entry = change->entry;

        STAILQ_REMOVE_HEAD(&store->waiting, queue);
        store->waiting_count--;
        if (change->record != NULL)
            binding_table_commit(&store->bindings, entry, change->record, change->position);
        if (change->request != NULL)
            change->request->done(change->request, STORE_DONE,
                                  bindings_of(entry->committed, change->epoch));
        entry->waiting--;
        free(change);
    }
}

static void on_committed(void *store, uint64_t end)
{
    finish_committed(store, end);
    compact(store, end);
}

/* Everything is undone before anyone is told, because a callback may start a new edit. */
static void on_failed(void *context)
{
    struct store *store = context;
    struct change_queue failed = STAILQ_HEAD_INITIALIZER(failed);
    struct change *change;

    STAILQ_CONCAT(&failed, &store->waiting);
    store->waiting_count = 0;
    STAILQ_FOREACH (change, &failed, queue) {
        change->entry->latest = change->entry->committed;
        if (--change->entry->waiting == 0 && change->entry->committed == NULL)
            binding_table_remove(&store->bindings, change->entry);
        free(change->record);
    }
    while ((change = STAILQ_FIRST(&failed)) != NULL) {
        STAILQ_REMOVE_HEAD(&failed, queue);
        if (change->request != NULL)
            change->request->done(change->request, STORE_UNAVAILABLE, SLICE(""));
        free(change);
    }
}

static void sweep_link(struct table_link *link, void *store)
{
    drop_if_dead(store, CONTAINER_OF(link, struct binding_entry, link));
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

static bool on_replay(slice record, uint64_t position, void *context)
{
    return binding_table_replay(record, position, &((struct store *)context)->bindings);
}

static bool load(struct store *store, const struct config *config, struct event_base *events,
                 struct error *error)
{
    const struct journal_listener listener = {on_replay, on_committed, on_failed, store};

    if (!account_table_init(&store->accounts) || !binding_table_init(&store->bindings))
        return fail(error, "out of memory");
    store->feed = account_feed_open(config, events, store->clock, &store->accounts, error);
    if (store->feed == NULL)
        return false;
    store->journal =
        journal_open(store->config->state_dir.ptr, events, store->clock, &listener, error);
    timer_start(store->clock, &store->sweep, SWEEP_INTERVAL_MS);
    if (store->journal != NULL)
        store->sequences = sequences_open(store->config->state_dir.ptr, events, error);
    if (store->sequences != NULL)
        store->pins = pins_open(config->state_dir.ptr, events, store->clock, error);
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
    finish_committed(store, journal_close(store->journal));
    on_failed(store);
    pins_close(store->pins);
    sequences_close(store->sequences);
    account_feed_close(store->feed);
    binding_table_release(&store->bindings);
    account_table_release(&store->accounts);
    if (store->lock_fd >= 0)
        close(store->lock_fd);
    free(store);
}

bool store_is_idle(const struct store *store)
{
    return store->waiting_count == 0 && sequences_are_idle(store->sequences) &&
           pins_are_idle(store->pins);
}

bool store_is_failing(const struct store *store)
{
    return journal_is_failing(store->journal) || account_feed_is_failing(store->feed) ||
           sequences_are_failing(store->sequences);
}

bool store_secret(struct store *store, const char *name, void *secret, size_t size,
                  struct error *error)
{
    return state_secret(store->config->state_dir.ptr, name, secret, size, error);
}

struct mac *store_key(struct store *store, const char *name, struct error *error)
{
    uint8_t secret[MAC_KEY_SIZE];
    struct mac *key = NULL;

    if (store_secret(store, name, secret, sizeof(secret), error) &&
        (key = mac_new(MAC_HMAC_SHA256, secret)) == NULL)
        error_set(error, "OpenSSL cannot set up an HMAC");
    OPENSSL_cleanse(secret, sizeof(secret));
    return key;
}

const struct account_table *store_accounts(const struct store *store)
{
    return &store->accounts;
}

void store_expect(const struct store *store, const uint32_t *hashes, size_t count)
{
    account_table_prefetch(&store->accounts, hashes, count);
    binding_table_prefetch(&store->bindings, hashes, count);
}

void store_reserve_sqn(struct store *store, struct reservation *reservation)
{
    sequences_reserve(store->sequences, reservation);
}

void store_pin(struct store *store, const struct account *account, enum sipauth_algorithm algorithm)
{
    if (pins_add(store->pins, account, algorithm))
        account_table_pin(&store->accounts, account, algorithm);
}
