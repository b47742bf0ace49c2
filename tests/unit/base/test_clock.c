/* Timers on the fake clock, against a plain array of deadlines. */
#include "support.h"

#include <time.h>

#include "base/clock.h"
#include "base/container.h"

enum { ALARMS = 64 };

struct alarm {
    struct timer timer;
    struct model *model;
    bool running;
    uint64_t due;
};

struct model {
    struct clock clock;
    struct alarm alarms[ALARMS];
    uint64_t seed;
    uint64_t last_fired;
    size_t fired;
};

/* Starts, restarts or stops some timer. Short delays make equal deadlines common. */
static void meddle(struct model *model)
{
    struct alarm *alarm = &model->alarms[random_below(&model->seed, ALARMS)];
    uint32_t delay = random_below(&model->seed, 200);

    alarm->running = random_below(&model->seed, 4) > 0;
    alarm->due = clock_now(&model->clock) + delay;
    if (alarm->running)
        timer_start(&model->clock, &alarm->timer, delay);
    else
        timer_stop(&model->clock, &alarm->timer);
}

static void ring(struct timer *timer)
{
    struct alarm *alarm = CONTAINER_OF(timer, struct alarm, timer);
    struct model *model = alarm->model;

    assert_true(alarm->running);
    assert_false(timer_is_running(timer));
    assert_int_equal(clock_now(&model->clock), alarm->due);
    assert_true(alarm->due >= model->last_fired);
    alarm->running = false;
    model->last_fired = alarm->due;
    model->fired++;
    meddle(model);
}

static void timers_fire_once_in_order_and_on_time(void **state UNUSED)
{
    struct model *model = scratch(sizeof(*model));

    for (size_t i = 0; i < ALARMS; i++)
        model->alarms[i] = (struct alarm){.timer.fire = ring, .model = model};
    for (int step = 0; step < 10000; step++) {
        uint64_t now = clock_now(&model->clock);
        uint32_t elapsed = random_below(&model->seed, 6);

        meddle(model);
        clock_advance(&model->clock, elapsed);
        assert_int_equal(clock_now(&model->clock), now + elapsed);
        for (struct alarm *alarm = model->alarms; alarm < model->alarms + ALARMS; alarm++) {
            assert_int_equal(timer_is_running(&alarm->timer), alarm->running);
            assert_true(!alarm->running || alarm->due > now + elapsed);
        }
    }
    assert_true(model->fired > 1000);
}

static void unix_time_follows_in_whole_seconds(void **state UNUSED)
{
    struct clock clock = {.unix_base = 1700000000};

    clock_advance(&clock, 1999);
    assert_int_equal(clock_unix(&clock), 1700000001);
    clock_fire(&clock);
    assert_int_equal(clock_now(&clock), 1999);
    clock_advance(&clock, 1);
    assert_int_equal(clock_unix(&clock), 1700000002);
}

static uint64_t delay_of(struct clock *clock, uint64_t milliseconds)
{
    struct timer timer = {0};

    timer_start(clock, &timer, milliseconds);
    timer_stop(clock, &timer);
    return timer.deadline - clock_now(clock);
}

static void only_long_timers_are_rounded_and_never_down(void **state UNUSED)
{
    struct clock clock = {.grain = 100};

    assert_int_equal(delay_of(&clock, 32000), 32000);
    clock_advance(&clock, 1);
    assert_int_equal(delay_of(&clock, 32000), 32099);
    assert_int_equal(delay_of(&clock, 5000), 5099);
    assert_int_equal(delay_of(&clock, 4000), 4000);
    clock_advance(&clock, 98);
    assert_int_equal(delay_of(&clock, 32000), 32001);
}

static uint64_t system_milliseconds(void)
{
    return clock_now(&(struct clock){.is_system = true});
}

static void a_system_clock_follows_the_system(void **state UNUSED)
{
    const struct clock clock = {.is_system = true};
    uint64_t before = system_milliseconds();
    time_t unix_before = time(NULL);
    uint64_t now = clock_now(&clock);
    uint32_t unix_now = clock_unix(&clock);

    assert_in_range(now, before, system_milliseconds());
    assert_in_range(unix_now, unix_before, time(NULL));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(timers_fire_once_in_order_and_on_time),
        TEST(a_system_clock_follows_the_system),
        TEST(only_long_timers_are_rounded_and_never_down),
        TEST(unix_time_follows_in_whole_seconds),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
