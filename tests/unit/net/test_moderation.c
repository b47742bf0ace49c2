/* When a socket is read on a beat, against simulated senders in steps of 10 µs. */
#include "support.h"

#include <errno.h>
#include <event2/event.h>
#include <sys/socket.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "net/moderation.h"
#include "net/ports.h"
#include "net/reading.h"

enum { STEPS_PER_MS = 100 };

struct load {
    uint32_t rate;       /* datagrams a second, at random times */
    uint32_t round_trip; /* unless 0, one more peer sends again so many steps after each read */
};

struct simulation {
    struct moderation moderation;
    uint64_t seed;
    uint64_t step;
    uint32_t beat; /* in steps */
    size_t waiting;
    uint64_t peer_sends_at;
};

struct tally {
    size_t reads;
    size_t datagrams;
    size_t most_waiting;
};

static struct tally run(struct simulation *at, struct load load, uint32_t milliseconds)
{
    struct tally tally = {0};

    for (uint64_t end = at->step + (uint64_t)milliseconds * STEPS_PER_MS; at->step < end;
         at->step++) {
        at->waiting += random_below(&at->seed, 1000 * STEPS_PER_MS) < load.rate;
        at->waiting += load.round_trip != 0 && at->step == at->peer_sends_at;
        if (at->waiting > tally.most_waiting)
            tally.most_waiting = at->waiting;
        if (at->beat != 0 ? at->step % at->beat != 0 : at->waiting == 0)
            continue;
        size_t count = at->waiting < RECEIVE_BATCH_MAX ? at->waiting : RECEIVE_BATCH_MAX;
        at->beat = moderation_note_read(&at->moderation, at->step / STEPS_PER_MS, count) / 10;
        at->waiting -= count;
        if (at->peer_sends_at <= at->step)
            at->peer_sends_at = at->step + load.round_trip;
        tally.reads++;
        tally.datagrams += count;
    }
    return tally;
}

static void light_load_is_read_at_once(void **state UNUSED)
{
    struct tally tally = run(&(struct simulation){0}, (struct load){.rate = 250}, 10000);

    assert_in_range(tally.datagrams, 2300, 2700);
    assert_int_equal(tally.reads, tally.datagrams);
}

static void steady_load_wakes_once_in_each_beat(void **state UNUSED)
{
    for (uint32_t rate = 3000; rate <= 48000; rate *= 2) {
        struct simulation simulation = {.seed = rate};

        run(&simulation, (struct load){.rate = rate}, 200);
        struct tally tally = run(&simulation, (struct load){.rate = rate}, 4000);
        /* Every 4 ms, or else after about 32 datagrams. */
        assert_in_range(tally.reads, 1000, rate < 8000 ? 1000 : tally.datagrams / 30);
        assert_in_range(tally.most_waiting, 2, RECEIVE_BATCH_MAX - 1);
    }
}

static void beat_stops_with_the_load(void **state UNUSED)
{
    struct simulation simulation = {0};

    run(&simulation, (struct load){.rate = 3000}, 1000);
    assert_int_not_equal(simulation.beat, 0);
    run(&simulation, (struct load){0}, 200);
    assert_int_equal(run(&simulation, (struct load){0}, 1000).reads, 0);
}

static void beat_resumes_after_a_lull(void **state UNUSED)
{
    struct simulation simulation = {0};

    run(&simulation, (struct load){.rate = 3000}, 1000);
    run(&simulation, (struct load){0}, 150);
    assert_int_equal(simulation.beat, 0);
    run(&simulation, (struct load){.rate = 3000}, 300);
    assert_int_equal(run(&simulation, (struct load){.rate = 3000}, 1000).reads, 250);
}

/* Datagrams with a bad checksum wake the loop, and then are not there. */
static void beat_stops_after_reads_that_found_nothing(void **state UNUSED)
{
    struct moderation moderation = {0};
    uint64_t now = 0;

    while (moderation_note_read(&moderation, now, 0) == 0)
        assert_in_range(++now, 1, 200);
    assert_int_equal(moderation_note_read(&moderation, now + 200, 0), 0);
}

static void sudden_flood_does_not_pile_up(void **state UNUSED)
{
    struct simulation simulation = {0};

    run(&simulation, (struct load){.rate = 3000}, 1000);
    assert_int_not_equal(simulation.beat, 0);
    struct tally tally = run(&simulation, (struct load){.rate = 60000}, 1000);
    /* One beat brings 240, and then it stops. */
    assert_in_range(tally.most_waiting, 1, 240 + RECEIVE_BATCH_MAX);
    assert_in_range(simulation.beat, 0, STEPS_PER_MS);
}

static void peer_that_waits_for_each_answer_is_hardly_slowed(void **state UNUSED)
{
    for (uint32_t round_trip = 12; round_trip <= 400; round_trip *= 2) {
        size_t unhindered = 20000 * STEPS_PER_MS / round_trip;
        struct tally tally =
            run(&(struct simulation){0}, (struct load){.round_trip = round_trip}, 20000);

        assert_in_range(tally.datagrams, unhindered * 97 / 100, unhindered + 1);
    }
}

struct line {
    struct event_base *events;
    struct clock clock;
    struct reading *reading;
    int ends[2];
    size_t reads;
    size_t datagrams;
};

static size_t read_line(void *context)
{
    struct line *line = context;
    size_t count = 0;

    while (recv(line->ends[0], &(char){0}, 1, MSG_DONTWAIT) == 1)
        count++;
    line->reads++;
    line->datagrams += count;
    return count;
}

static void open_line(struct line *line)
{
    *line = (struct line){.events = event_base_new()};
    assert_int_equal(socketpair(AF_UNIX, SOCK_DGRAM, 0, line->ends), 0);
    line->reading = reading_new(line->events, &line->clock, line->ends[0], read_line, line);
}

static void close_line(struct line *line)
{
    reading_free(line->reading);
    event_base_free(line->events);
    close(line->ends[0]);
    close(line->ends[1]);
}

static void send_and_await(struct line *line)
{
    size_t before = line->datagrams;

    assert_int_equal(send(line->ends[1], "x", 1, 0), 1);
    while (line->datagrams == before)
        assert_int_equal(event_base_loop(line->events, EVLOOP_ONCE), 0);
}

static void socket_is_read_before_during_and_after_the_beat(void **state UNUSED)
{
    struct line line;

    open_line(&line);
    for (int i = 0; i < 120; i++, clock_advance(&line.clock, 1))
        send_and_await(&line);

    /* Only a beat reads a socket that is empty. */
    size_t reads = line.reads;
    clock_advance(&line.clock, 1000);
    assert_int_equal(event_base_loop(line.events, EVLOOP_ONCE), 0);
    assert_int_equal(line.reads, reads + 1);

    event_base_loopexit(line.events, &(struct timeval){.tv_usec = 5L * MODERATION_BEAT_MAX_US});
    assert_int_equal(event_base_dispatch(line.events), 0);
    assert_int_equal(line.reads, reads + 1);
    send_and_await(&line);

    close_line(&line);
}

static size_t timer_failures; /* still to come */

/* The linker sends the daemon's calls of timerfd_settime() to the second of these. */
__typeof__(timerfd_settime) __real_timerfd_settime, __wrap_timerfd_settime;

int __wrap_timerfd_settime(int fd, int flags, const struct itimerspec *new, struct itimerspec *old)
{
    if (timer_failures == 0)
        return __real_timerfd_settime(fd, flags, new, old);
    timer_failures--;
    errno = EINVAL;
    return -1;
}

static void socket_is_still_read_if_the_beat_cannot_start(void **state UNUSED)
{
    struct line line;

    open_line(&line);
    timer_failures = 10;
    for (size_t sent = 1; timer_failures > 0; sent++, clock_advance(&line.clock, 1)) {
        assert_in_range(sent, 1, 200);
        assert_int_equal(send(line.ends[1], "x", 1, 0), 1);
        assert_int_equal(event_base_loop(line.events, EVLOOP_ONCE | EVLOOP_NONBLOCK), 0);
        assert_int_equal(line.datagrams, sent);
    }

    close_line(&line);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(light_load_is_read_at_once),
        TEST(steady_load_wakes_once_in_each_beat),
        TEST(beat_stops_with_the_load),
        TEST(beat_resumes_after_a_lull),
        TEST(beat_stops_after_reads_that_found_nothing),
        TEST(sudden_flood_does_not_pile_up),
        TEST(peer_that_waits_for_each_answer_is_hardly_slowed),
        TEST(socket_is_read_before_during_and_after_the_beat),
        TEST(socket_is_still_read_if_the_beat_cannot_start),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
