/* The fixed tables and queues that a test over the wire would take too long to fill. */
#include "support_limits.h"

#include <event2/event.h>
#include <sys/socket.h>
#include <unistd.h>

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
        TEST(redis_is_owed_at_most_16384_commands_or_16_mib),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
