#include "store/account_feed.h"

#include <stdlib.h>

#include "base/container.h"
#include "base/worker.h"
#include "store/accounts.h"

/* A large import reaches the loop in batches that each take well under a millisecond. */
enum {
    POLL_INTERVAL_MS = 200,
    BATCH_MAX = 2048,
    REALM_LIST_SIZE = REALMS_MAX * (REALM_NAME_MAX + 1)
};

struct account_feed {
    const struct config *config;
    struct clock *clock;
    struct account_table *table;
    struct worker *reader;
    pthread_t filler;
    struct timer poll;
    bool was_failing;

    /* The reader's, while it runs. */
    struct account_db *db;
    struct sipauth_hasher *hasher;
    int64_t revision;
    char hashed_realms[REALM_LIST_SIZE]; /* the names of those with userhash, each with a newline */
    size_t hashed_realms_len;
    struct account_entry *batch[BATCH_MAX];
    size_t batch_size;
    bool has_more;
    bool failed;
    struct error error;
};

/* The reader may not look at the configuration. If a reload changes this, it reads all again. */
static void copy_hashed_realms(struct account_feed *feed)
{
    char space[REALM_LIST_SIZE];
    struct writer names = WRITER_ON(space);

    for (size_t i = 0; i < feed->config->realms.count; i++) {
        if (!feed->config->realms.items[i].userhash)
            continue;
        write_slice(&names, feed->config->realms.items[i].name);
        write_char(&names, '\n');
    }
    if (slice_equal(writer_text(&names), (slice){feed->hashed_realms, feed->hashed_realms_len}))
        return;
    memcpy(feed->hashed_realms, space, names.len);
    feed->hashed_realms_len = names.len;
    feed->revision = 0;
}

static bool is_hashed(const struct account_feed *feed, const char *realm)
{
    slice names = {feed->hashed_realms, feed->hashed_realms_len};

    while (names.len > 0) {
        if (slice_equal(slice_split(&names, '\n'), sipauth_text(realm)))
            return true;
    }
    return false;
}

static bool add_to_batch(const struct account *account, bool removed, void *context,
                         struct error *error)
{
    struct account_feed *feed = context;
    struct account_entry *entry =
        account_entry_new(account, removed, is_hashed(feed, account->realm) ? feed->hasher : NULL);

    if (entry == NULL)
        return fail(error, "cannot hold the account %s@%s in memory", account->name,
                    account->realm);
    feed->batch[feed->batch_size++] = entry;
    return true;
}

static void read_batch(void *context)
{
    struct account_feed *feed = context;

    /* While a long run of batches is being applied, there is no need to ask for more. */
    feed->failed =
        (!feed->has_more && !accounts_refresh(feed->db, &feed->error)) ||
        !account_db_changes(feed->db, &feed->revision, BATCH_MAX, add_to_batch, feed, &feed->error);
}

/* Returns whether there may be more. */
static bool apply_batch(struct account_feed *feed)
{
    bool was_full = feed->batch_size == BATCH_MAX;

    account_table_apply(feed->table, feed->batch, feed->batch_size);
    feed->batch_size = 0;
    feed->has_more = was_full && !feed->failed;
    return feed->has_more;
}

static void on_batch(void *context)
{
    struct account_feed *feed = context;

    if (feed->failed && !feed->was_failing)
        log_detail(LEVEL_ERROR, "accounts_unreadable", "%s", feed->error.text);
    else if (!feed->failed && feed->was_failing)
        log_detail(LEVEL_WARNING, "accounts_readable", "account changes are seen again");
    feed->was_failing = feed->failed;
    if (apply_batch(feed))
        worker_start(feed->reader);
    else
        timer_start(feed->clock, &feed->poll, POLL_INTERVAL_MS);
}

static void on_poll(struct timer *timer)
{
    struct account_feed *feed = CONTAINER_OF(timer, struct account_feed, poll);

    copy_hashed_realms(feed);
    worker_start(feed->reader);
}

static void *fill(void *context)
{
    struct account_feed *feed = context;

    feed->failed = !account_db_check(feed->db, &feed->error);
    for (bool has_more = !feed->failed; has_more; has_more = apply_batch(feed))
        read_batch(feed);
    return NULL;
}

static bool start(struct account_feed *feed, struct event_base *events, struct error *error)
{
    feed->hasher = sipauth_hasher_new();
    feed->reader = worker_new(events, read_batch, on_batch, feed);
    if (feed->hasher == NULL || feed->reader == NULL)
        return fail(error, "cannot start the thread that reads accounts");
    feed->db = accounts_open_as(feed->config, ACCOUNTS_FOR_DAEMON, error);
    if (feed->db == NULL)
        return false;
    copy_hashed_realms(feed);
    return thread_start(&feed->filler, fill, feed) ||
           fail(error, "cannot start the thread that reads accounts");
}

struct account_feed *account_feed_open(const struct config *config, struct event_base *events,
                                       struct clock *clock, struct account_table *table,
                                       struct error *error)
{
    struct account_feed *feed = calloc(1, sizeof(*feed));

    if (feed == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    feed->config = config;
    feed->clock = clock;
    feed->table = table;
    feed->poll.fire = on_poll;
    if (start(feed, events, error))
        return feed;
    account_feed_close(feed);
    return NULL;
}

bool account_feed_await(struct account_feed *feed, struct error *error)
{
    pthread_join(feed->filler, NULL);
    if (feed->failed)
        return fail(error, "%s", feed->error.text);
    timer_start(feed->clock, &feed->poll, POLL_INTERVAL_MS);
    return true;
}

void account_feed_close(struct account_feed *feed)
{
    if (feed == NULL)
        return;
    timer_stop(feed->clock, &feed->poll);
    worker_free(feed->reader);
    while (feed->batch_size > 0)
        account_entry_free(feed->batch[--feed->batch_size]);
    accounts_close(feed->db);
    sipauth_hasher_free(feed->hasher);
    free(feed);
}

bool account_feed_is_failing(const struct account_feed *feed)
{
    return feed->was_failing;
}
