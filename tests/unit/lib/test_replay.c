/* The replay table, against a model that forgets nothing. */
#include "support.h"

#include "digest/replay.h"

enum { NONCES = 600, COUNTS = 200, WHOLE_NONCE = COUNTS };

struct history {
    bool accepted[COUNTS];
    bool touched;
    bool spent;
    uint32_t highest;
};

static bool is_replay(const struct history *history, uint32_t count)
{
    return count == WHOLE_NONCE ? history->touched : history->spent || history->accepted[count];
}

static bool is_too_late(const struct history *history, uint32_t count)
{
    return count != WHOLE_NONCE && count + REPLAY_WINDOW <= history->highest;
}

static void note_accepted(struct history *history, uint32_t count)
{
    history->touched = true;
    if (count == WHOLE_NONCE) {
        history->spent = true;
        return;
    }
    history->accepted[count] = true;
    if (count > history->highest)
        history->highest = count;
}

/* Uses wander over the 40 newest nonces. Returns how many found their nonce forgotten. */
static size_t run_against_model(uint32_t capacity)
{
    struct history *model = scratch(NONCES * sizeof(*model));
    struct replay_table *table = replay_new(capacity);
    uint64_t seed = capacity;
    size_t forgotten = 0;

    for (uint32_t step = 0; step < (NONCES - 40) * 50; step++) {
        uint32_t nonce = step / 50 + random_below(&seed, 40);
        uint32_t count = random_below(&seed, 10) == 0 ? WHOLE_NONCE : random_below(&seed, COUNTS);
        enum replay_result result = count == WHOLE_NONCE ? replay_use_nonce(table, nonce)
                                                         : replay_use_count(table, nonce, count);
        bool must_refuse = is_replay(&model[nonce], count) || is_too_late(&model[nonce], count);

        if (result == REPLAY_FORGOTTEN) {
            forgotten++;
            continue;
        }
        expect((result == REPLAY_SEEN) == must_refuse, "capacity %u, step %u", capacity, step);
        if (result == REPLAY_FRESH)
            note_accepted(&model[nonce], count);
    }
    assert_int_equal(replay_use_nonce(table, NONCES), REPLAY_FRESH);
    replay_free(table);
    return forgotten;
}

static void with_room_it_agrees_with_the_model(void **state UNUSED)
{
    assert_int_equal(run_against_model(NONCES), 0);
}

static void when_full_it_forgets_but_never_accepts_twice(void **state UNUSED)
{
    static const uint32_t CAPACITIES[] = {1, 2, 7, 16, 33};

    for (size_t i = 0; i < COUNT_OF(CAPACITIES); i++)
        assert_true(run_against_model(CAPACITIES[i]) > 0);
}

static void the_oldest_nonce_goes_first(void **state UNUSED)
{
    struct replay_table *table = replay_new(2);

    for (uint64_t nonce = 10; nonce <= 30; nonce += 10)
        assert_int_equal(replay_use_count(table, nonce, 1), REPLAY_FRESH);
    assert_int_equal(replay_use_count(table, 10, 2), REPLAY_FORGOTTEN);
    assert_int_equal(replay_use_count(table, 9, 1), REPLAY_FORGOTTEN);
    assert_int_equal(replay_use_count(table, 20, 2), REPLAY_FRESH);
    assert_int_equal(replay_use_count(table, 11, 1), REPLAY_FRESH);
    replay_free(table);
}

static void counts_do_not_wrap(void **state UNUSED)
{
    struct replay_table *table = replay_new(4);

    assert_int_equal(replay_use_count(table, 1, 0), REPLAY_FRESH);
    assert_int_equal(replay_use_count(table, 1, UINT32_MAX), REPLAY_FRESH);
    assert_int_equal(replay_use_count(table, 1, UINT32_MAX), REPLAY_SEEN);
    assert_int_equal(replay_use_count(table, 1, 0), REPLAY_SEEN);
    assert_int_equal(replay_use_nonce(table, 2), REPLAY_FRESH);
    assert_int_equal(replay_use_count(table, 2, UINT32_MAX), REPLAY_SEEN);
    assert_int_equal(replay_use_count(table, 2, UINT32_MAX - 1), REPLAY_SEEN);
    replay_free(table);
    assert_null(replay_new(0));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(with_room_it_agrees_with_the_model),
        TEST(when_full_it_forgets_but_never_accepts_twice),
        TEST(the_oldest_nonce_goes_first),
        TEST(counts_do_not_wrap),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
