/* The event loop: sockets and threads through libevent, timers through the clock, and signals. */
#ifndef CORE_LOOP_H
#define CORE_LOOP_H

#include "base/clock.h"
#include "base/error.h"

struct loop {
    struct event_base *events;
    struct clock clock;
    bool stop_wanted; /* SIGTERM or SIGINT has come */
    struct event *terminate;
    struct event *interrupt;
    struct event *alarm;
    uint64_t alarm_deadline;
};

/* Release it even if this fails. It must not move. */
bool loop_init(struct loop *loop, struct error *error);
void loop_release(struct loop *loop);

/* Sleeps until something happens, and handles it. False if libevent fails. */
bool loop_turn(struct loop *loop);

#endif
