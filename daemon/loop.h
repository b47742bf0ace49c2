/* The event loop: sockets and threads through libevent, timers through the clock, and signals. */
#ifndef LOOP_H
#define LOOP_H

#include "base/clock.h"
#include "base/error.h"

struct loop {
    struct event_base *events;
    struct clock clock;
    bool stop_wanted;   /* SIGTERM or SIGINT has come */
    bool reload_wanted; /* SIGHUP has come; whoever acts on it clears it */
    struct event *hang_up;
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
/* Handles what is ready now, such as output that is waiting for a connection. */
void loop_flush(struct loop *loop);

#endif
