#include "base/clock.h"

#include <stddef.h>
#include <time.h>

uint64_t clock_now(const struct clock *clock)
{
    struct timespec now;

    if (!clock->is_system)
        return clock->now;
    /* Good to a few milliseconds, and the clock that libevent sleeps by. */
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

uint32_t clock_unix(const struct clock *clock)
{
    return clock->is_system ? (uint32_t)time(NULL)
                            : clock->unix_base + (uint32_t)(clock->now / 1000);
}

static void attach(struct timer **link, struct timer *timer)
{
    *link = timer;
    if (timer != NULL)
        timer->link = link;
}

/* Joins two heaps. The caller attaches the result, and sets its sibling. */
static struct timer *meld(struct timer *a, struct timer *b)
{
    if (a == NULL || b == NULL)
        return a == NULL ? b : a;
    struct timer *parent = b->deadline < a->deadline ? b : a;
    struct timer *child = parent == a ? b : a;

    attach(&child->sibling, parent->child);
    attach(&parent->child, child);
    return parent;
}

/* Two passes, in pairs and then backward, keep removal logarithmic on average. */
static struct timer *meld_siblings(struct timer *first)
{
    struct timer *pairs = NULL;
    struct timer *heap = NULL;

    while (first != NULL) {
        struct timer *second = first->sibling;
        struct timer *rest = second == NULL ? NULL : second->sibling;
        struct timer *pair = meld(first, second);

        pair->sibling = pairs;
        pairs = pair;
        first = rest;
    }
    while (pairs != NULL) {
        struct timer *rest = pairs->sibling;

        heap = meld(heap, pairs);
        pairs = rest;
    }
    return heap;
}

static void insert(struct clock *clock, struct timer *heap)
{
    attach(&clock->earliest, meld(clock->earliest, heap));
    if (clock->earliest != NULL)
        clock->earliest->sibling = NULL;
}

bool timer_is_running(const struct timer *timer)
{
    return timer->link != NULL;
}

void timer_stop(struct clock *clock, struct timer *timer)
{
    if (!timer_is_running(timer))
        return;
    attach(timer->link, timer->sibling);
    insert(clock, meld_siblings(timer->child));
    timer->child = timer->sibling = NULL;
    timer->link = NULL;
}

void timer_start(struct clock *clock, struct timer *timer, uint64_t milliseconds)
{
    timer_stop(clock, timer);
    timer->deadline = clock_now(clock) + milliseconds;
    if (milliseconds >= LONG_TIMER_MS && clock->grain != 0)
        timer->deadline += clock->grain - 1 - (timer->deadline - 1) % clock->grain;
    insert(clock, timer);
}

static void fire_until(struct clock *clock, uint64_t end)
{
    while (clock->earliest != NULL && clock->earliest->deadline <= end) {
        struct timer *timer = clock->earliest;

        clock->now = timer->deadline;
        timer_stop(clock, timer);
        timer->fire(timer);
    }
    clock->now = end;
}

void clock_fire(struct clock *clock)
{
    fire_until(clock, clock_now(clock));
}

void clock_advance(struct clock *clock, uint64_t milliseconds)
{
    fire_until(clock, clock->now + milliseconds);
}
