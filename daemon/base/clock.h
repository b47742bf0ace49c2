/*
 * Time and timers for everything on the event loop. A zeroed clock stands still and moves only with
 * clock_advance(), which is how tests run hours in microseconds.
 */
#ifndef BASE_CLOCK_H
#define BASE_CLOCK_H

#include <stdbool.h>
#include <stdint.h>

/* Lives inside its owner, who stops it before freeing it. Zero it and set `fire`. */
struct timer {
    void (*fire)(struct timer *timer);
    uint64_t deadline;
    struct timer *child; /* a pairing heap, so that starting a timer cannot fail */
    struct timer *sibling;
    struct timer **link; /* what points to this timer; NULL while it is stopped */
};

struct clock {
    bool is_system;     /* read the system's clocks, and not `now` and `unix_base` */
    uint64_t now;       /* milliseconds */
    uint32_t unix_base; /* the Unix time when `now` is 0 */
    /* Unless it is 0, timers of LONG_TIMER_MS or more end at a multiple of this, so late. */
    uint32_t grain;
    struct timer *earliest;
};

enum { LONG_TIMER_MS = 5000 };

/* Milliseconds from an arbitrary start. Never goes back. */
uint64_t clock_now(const struct clock *clock);
/* Seconds since 1970. May jump. */
uint32_t clock_unix(const struct clock *clock);

/* Fires the timers that are due. */
void clock_fire(struct clock *clock);
/* Moves a clock that is not the system's, stopping at each deadline on the way. */
void clock_advance(struct clock *clock, uint64_t milliseconds);

/* Starts or restarts a timer. It fires once. */
void timer_start(struct clock *clock, struct timer *timer, uint64_t milliseconds);
/* Does nothing to a timer that is not running. */
void timer_stop(struct clock *clock, struct timer *timer);
bool timer_is_running(const struct timer *timer);

#endif
