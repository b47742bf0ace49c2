#include "loop.h"

#include <event2/event.h>
#include <signal.h>

#define NO_DEADLINE UINT64_MAX

/* A call leaves four timers that only clean up. Ending together, they share one wake-up. */
enum { LONG_TIMER_GRAIN_MS = 100 };

static void on_signal(evutil_socket_t number, short what, void *context)
{
    struct loop *loop = context;

    (void)what;
    *(number == SIGHUP ? &loop->reload_wanted : &loop->stop_wanted) = true;
}

/* It only ends the sleep: loop_turn() fires the timers. */
static void on_alarm(evutil_socket_t fd, short what, void *context)
{
    (void)fd;
    (void)what;
    ((struct loop *)context)->alarm_deadline = NO_DEADLINE;
}

bool loop_init(struct loop *loop, struct error *error)
{
    *loop = (struct loop){.clock = {.is_system = true, .grain = LONG_TIMER_GRAIN_MS},
                          .alarm_deadline = NO_DEADLINE};
    /* A closed connection and a file size limit are errors to handle, not reasons to die. */
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    loop->events = event_base_new();
    if (loop->events == NULL)
        return fail(error, "cannot set up libevent");
    loop->hang_up = evsignal_new(loop->events, SIGHUP, on_signal, loop);
    loop->terminate = evsignal_new(loop->events, SIGTERM, on_signal, loop);
    loop->interrupt = evsignal_new(loop->events, SIGINT, on_signal, loop);
    loop->alarm = evtimer_new(loop->events, on_alarm, loop);
    if (loop->hang_up == NULL || loop->terminate == NULL || loop->interrupt == NULL ||
        loop->alarm == NULL || event_add(loop->hang_up, NULL) != 0 ||
        event_add(loop->terminate, NULL) != 0 || event_add(loop->interrupt, NULL) != 0)
        return fail(error, "cannot set up libevent");
    return true;
}

void loop_release(struct loop *loop)
{
    struct event *const events[] = {loop->hang_up, loop->terminate, loop->interrupt, loop->alarm};

    for (size_t i = 0; i < sizeof(events) / sizeof(struct event *); i++) {
        if (events[i] != NULL)
            event_free(events[i]);
    }
    if (loop->events != NULL)
        event_base_free(loop->events);
}

static bool set_alarm(struct loop *loop)
{
    const struct timer *earliest = loop->clock.earliest;

    if (earliest == NULL || earliest->deadline >= loop->alarm_deadline)
        return true;
    uint64_t now = clock_now(&loop->clock);
    uint64_t wait = earliest->deadline > now ? earliest->deadline - now : 0;
    if (event_add(loop->alarm,
                  &(struct timeval){(time_t)(wait / 1000), (suseconds_t)(wait % 1000 * 1000)}) != 0)
        return false;
    loop->alarm_deadline = earliest->deadline;
    return true;
}

bool loop_turn(struct loop *loop)
{
    /* Without memory for the alarm, a sleep might never end. */
    if (event_base_loop(loop->events, EVLOOP_ONCE | (set_alarm(loop) ? 0 : EVLOOP_NONBLOCK)) < 0)
        return false;
    clock_fire(&loop->clock);
    return true;
}

void loop_flush(struct loop *loop)
{
    event_base_loop(loop->events, EVLOOP_ONCE | EVLOOP_NONBLOCK);
}
