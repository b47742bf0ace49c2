/* The queue in front of a PBX, under random traffic on a fake clock. */
#include "base/container.h"
#include "pbx/queue.h"
#include "support.h"

enum { MAX_PENDING = 8, TIMEOUT_MS = 4000, REQUESTS = 600, ACCOUNTS = 5 };

struct request {
    struct queue_entry entry;
    uint64_t entered;
    uint64_t serial;
};

static struct clock fake_clock;
static struct queue queue;
static struct request requests[REQUESTS];
static size_t started;
static size_t expired;

static size_t pending_of(uint64_t account)
{
    size_t count = 0;

    for (size_t i = 0; i < REQUESTS; i++)
        count +=
            requests[i].entry.is_pending && (account == 0 || requests[i].entry.account == account);
    return count;
}

static void on_start(struct queue_entry *entry)
{
    const struct request *request = CONTAINER_OF(entry, struct request, entry);
    bool is_call = entry->priority == PRIORITY_CALL;

    started++;
    assert_false(queue.is_paused);
    assert_in_range(pending_of(0), 1, is_call ? MAX_PENDING : MAX_PENDING * 3 / 4);
    assert_in_range(pending_of(entry->account), 1,
                    entry->goes_alone ? 1U : MAX_PENDING / 4U + is_call);
    for (const struct request *other = requests; other < requests + REQUESTS; other++) {
        if (!queue_entry_is_waiting(&other->entry))
            continue;
        if (other->entry.account == entry->account && other->entry.priority == entry->priority)
            assert_true(other->serial > request->serial);
        if (other->entry.priority < entry->priority)
            assert_true(pending_of(other->entry.account) > 0);
    }
}

static void on_expire(struct queue_entry *entry)
{
    expired++;
    assert_int_equal(clock_now(&fake_clock) - CONTAINER_OF(entry, struct request, entry)->entered,
                     8000);
}

/* Returns whether the queue had room. */
static bool enter(struct request *request, uint64_t serial, uint64_t *seed)
{
    *request = (struct request){{.start = on_start,
                                 .expire = on_expire,
                                 .account = 1 + random_below(seed, ACCOUNTS),
                                 .priority = random_below(seed, PRIORITIES),
                                 .goes_alone = random_below(seed, 10) == 0},
                                clock_now(&fake_clock),
                                serial};
    enum queue_result result = queue_enter(&queue, &request->entry);
    if (result == QUEUE_PENDING)
        on_start(&request->entry);
    assert_true(queue.waiting[request->entry.priority] <= (size_t)16 * MAX_PENDING);
    return result != QUEUE_FULL;
}

static void limits_and_order_hold_and_nothing_is_left_behind(void **state UNUSED)
{
    uint64_t seed = 20;
    size_t refused = 0;

    assert_true(queue_init(&queue, &fake_clock));
    queue.max_pending = MAX_PENDING;
    queue.timeout = TIMEOUT_MS;
    for (uint64_t step = 0; step < 20000; step++) {
        struct request *request = &requests[random_below(&seed, REQUESTS)];

        if (request->entry.owner == NULL)
            refused += !enter(request, step, &seed);
        else if (request->entry.is_pending || random_below(&seed, 20) == 0)
            queue_leave(&request->entry);
        if (step % 500 == 0)
            queue_pause(&queue, random_below(&seed, 4) == 0);
        clock_advance(&fake_clock, random_below(&seed, 10));
        assert_int_equal(queue.pending, pending_of(0));
    }
    assert_true(started > 100 && expired > 100 && refused > 100);
    clock_advance(&fake_clock, 8000 + TIMEOUT_MS);
    assert_int_equal(queue.accounts.count, 0);
    queue_release(&queue);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(limits_and_order_hold_and_nothing_is_left_behind),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
