/*
 * A server for one short request and one reply on each connection: what the control socket and HTTP
 * have in common. Connections, bytes and time are all bounded, which libevent's own HTTP server
 * cannot promise.
 */
#ifndef ADMIN_ADMIN_SERVER_H
#define ADMIN_ADMIN_SERVER_H

#include "base/clock.h"
#include "text/slice.h"

struct event_base;
struct desk;
struct visit;

struct desk_service {
    /* May be NULL. False closes the connection unread. */
    bool (*admit)(int fd);
    /* `request` ends before its first empty line, and lasts until the reply, which must come. */
    void (*serve)(void *context, struct visit *visit, slice request);
    void *context;
};

/* Takes ownership of a listening `fd`, even on failure, when it returns NULL. */
struct desk *desk_open(struct event_base *events, struct clock *clock, int fd,
                       const struct desk_service *service);
/* Every request must have had its reply. */
void desk_close(struct desk *desk);

/* Copies and sends both parts, and then closes. `visit` is void after this. */
void visit_reply(struct visit *visit, slice head, slice body);

#endif
