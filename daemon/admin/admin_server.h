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
struct admin_server;
struct admin_connection;

struct admin_service {
    /* May be NULL. False closes the connection unread. */
    bool (*admit)(int fd);
    /* `request` ends before its first empty line, and lasts until the reply, which must come. */
    void (*serve)(void *context, struct admin_connection *connection, slice request);
    void *context;
};

/* Takes ownership of a listening `fd`, even on failure, when it returns NULL. */
struct admin_server *admin_server_open(struct event_base *events, struct clock *clock, int fd,
                                       const struct admin_service *service);
/* Every request must have had its reply. */
void admin_server_close(struct admin_server *server);

/* Copies and sends both parts, and then closes. `connection` is void after this. */
void admin_reply(struct admin_connection *connection, slice head, slice body);

#endif
