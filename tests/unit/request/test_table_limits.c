/* The fixed tables and queues that a test over the wire would take too long to fill. */
#include "support_limits.h"

#include <event2/event.h>
#include <sys/socket.h>
#include <unistd.h>

#include "proxy/dialogs.h"
#include "store/redis/pipeline.h"
#include "txn/answers.h"

static void make_id(uint8_t id[TXN_ID_SIZE], uint64_t number)
{
    for (size_t i = 0; i < TXN_ID_SIZE; i++)
        id[i] = (uint8_t)random_below(&number, 256);
}

/* Keeps `count` answers of this size, and returns how many are still there. */
static size_t answers_left(size_t count, size_t size)
{
    const struct clock clock = {0};
    struct answers *answers = answers_new(&clock);
    char *headers = scratch(size);
    uint8_t id[TXN_ID_SIZE];
    struct sip_answer found;
    size_t left = 0;

    for (size_t number = 1; number <= count; number++) {
        make_id(id, number);
        memset(headers, (char)number, size);
        answers_keep(answers, id, &(struct sip_answer){200, {headers, size}});
    }
    for (size_t number = 1; number <= count; number++) {
        make_id(id, number);
        memset(headers, (char)number, size);
        if (answers_find(answers, id, &found)) {
            assert_slice(found.headers, ((slice){headers, size}));
            left++;
        } else {
            expect(number < count - 100, "the recent answer %zu is gone", number);
        }
    }
    answers_free(answers);
    return left;
}

static void the_oldest_answers_go_past_4_mib_or_65536(void **state UNUSED)
{
    enum { LARGE = 10000 };

    assert_in_range(answers_left(1500, LARGE), 4 * MIB / LARGE - 5, 4 * MIB / LARGE);
    assert_in_range(answers_left(120000, 1), 60000, 65536);
}

static const struct dialog_id *call(uint32_t number)
{
    static const struct sip_name_addr FROM = {.tag = SLICE_INIT("a")};
    static const struct sip_name_addr TO = {.tag = SLICE_INIT("b")};
    static struct dialog_id dialog = {.own = &FROM, .far = &TO};
    static uint32_t call_id;

    call_id = number;
    dialog.call_id = (slice){(const char *)&call_id, sizeof(call_id)};
    return &dialog;
}

static unsigned calls_up(struct dialogs *dialogs, uint32_t first, uint32_t count)
{
    unsigned up = 0;

    for (uint32_t number = first; number < first + count; number++)
        up += dialogs_is_up(dialogs, call(number));
    return up;
}

static void the_oldest_calls_are_forgotten_past_260000(void **state UNUSED)
{
    enum { CAPACITY = 262144, SAMPLE = 1000 };
    struct hash_key *key = hash_key_new(random_fixed);
    struct dialogs *dialogs = dialogs_new(key);

    for (uint32_t number = 0; number < 2 * CAPACITY; number++)
        dialogs_begin(dialogs, call(number));
    assert_in_range(calls_up(dialogs, 0, SAMPLE), 0, SAMPLE / 20);
    assert_in_range(calls_up(dialogs, CAPACITY * 3 / 2, SAMPLE), SAMPLE * 9 / 10, SAMPLE);
    assert_int_equal(calls_up(dialogs, 2 * CAPACITY - SAMPLE, SAMPLE), SAMPLE);
    assert_int_equal(calls_up(dialogs, 2 * CAPACITY, SAMPLE), 0);
    dialogs_free(dialogs);
    hash_key_free(key);
}

static void count_failure(void *count, const redisReply *reply)
{
    assert_null(reply);
    ++*(size_t *)count;
}

/* Sends a command to a Redis that never reads, until it is refused. */
static void assert_pipeline_takes(size_t expected, size_t command_size)
{
    const slice command = {scratch(command_size), command_size};
    struct event_base *events = event_base_new();
    struct clock clock = {0};
    size_t taken = 0;
    size_t uncrowded = 0;
    size_t failed = 0;
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM, 0, ends), 0);
    struct pipeline *pipeline =
        pipeline_new(events, &clock, redisConnectFd(ends[0]), &(struct pipeline_listener){0});
    for (; taken <= expected && pipeline_send(pipeline, count_failure, &failed, &command, 1);
         taken++)
        uncrowded += !pipeline_is_crowded(pipeline);
    assert_int_equal(taken, expected);
    assert_in_range(uncrowded, expected / 2 - 1, expected / 2);
    assert_int_equal(failed, 0);
    pipeline_free(pipeline);
    assert_int_equal(failed, taken);
    close(ends[1]);
    event_base_free(events);
}

static void redis_is_owed_at_most_16384_commands_or_16_mib(void **state UNUSED)
{
    assert_pipeline_takes(16384, 4);
    assert_pipeline_takes(256, (size_t)64 * KIB);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_oldest_answers_go_past_4_mib_or_65536),
        TEST(the_oldest_calls_are_forgotten_past_260000),
        TEST(redis_is_owed_at_most_16384_commands_or_16_mib),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
