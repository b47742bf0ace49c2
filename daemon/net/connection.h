/*
 * One stream connection: framing, keepalives and timeouts. It belongs to struct connections, and
 * owns its socket. Private to net/.
 */
#ifndef NET_CONNECTION_H
#define NET_CONNECTION_H

#include <sys/queue.h>

#include "base/table.h"
#include "net/connections.h"
#include "sip/frame.h"

enum connection_state {
    GREETING,   /* it was accepted, and its TLS or WebSocket handshake is not over */
    CONNECTING, /* we dialed it, and likewise */
    OPEN,
    PEER_DONE, /* it will send no more, but may be waiting for answers */
    ENDING,    /* its last answer is on the way, and what it sends is thrown away */
    BROKEN,    /* to be freed as soon as the loop is back in control */
};

TAILQ_HEAD(handshake_queue, connection);

struct connection {
    struct connections *all;
    struct flow flow;
    enum connection_state state;

    /* connection.c */
    struct bufferevent *stream;  /* NULL until its TLS handshake has begun */
    struct websocket *websocket; /* NULL until it is upgraded */
    struct sip_framer framer;
    struct timer timer;
    uint64_t last_message;
    bool in_message;
    bool awaits_record; /* the timer is for a TLS record, which may have ended since */

    /* handshake.c */
    struct event *hello;           /* owns the socket while there is no stream */
    int hello_size;                /* that `hello` waits for */
    struct handshake_queue *queue; /* that it is in, or NULL */
    TAILQ_ENTRY(connection) line;
    uint64_t queued_at;
    uint32_t name_hash; /* of the server that it was dialed for */

    /* connections.c */
    struct table_link link;
    bool is_kept;
    struct table_link owner_link;       /* while it is kept */
    struct timer keep_timer;            /* likewise */
    TAILQ_ENTRY(connection) expendable; /* while it is not */
    uint64_t owner;
};

struct connections {
    struct event_base *events;
    struct clock *clock;
    const struct config *config;
    struct certificates **certificates;
    size_t capacity;
    const struct receiver *receiver; /* NULL while they are all being freed */
    struct connection *reading;      /* whose messages are being handed over */
    struct hash_key *flow_hash;
    struct table by_flow;
    struct table by_owner;
    TAILQ_HEAD(, connection) expendable; /* oldest first */
    struct handshake_queue handshakes;   /* that wait their turn */
    struct handshake_queue under_way;
    size_t under_way_count;
    struct timer next_handshakes;
};

/* Takes ownership of `fd`. If it fails, destroy the connection. */
bool connection_start(struct connection *connection, int fd);
/* Takes ownership of a stream that may be NULL, in which case it fails. */
bool connection_attach(struct connection *connection, struct bufferevent *stream);
bool connection_send(struct connection *connection, slice bytes);
/* A TLS record has begun to arrive, and gets as much time as a message does. */
void connection_await_record(struct connection *connection);
void connection_destroy(struct connection *connection);

static inline bool connection_is_alive(const struct connection *connection)
{
    return connection->state == CONNECTING || connection->state == OPEN;
}

void log_close(enum log_level level, const struct flow *flow, const char *why);

/* handshake.c: TLS. The first two take ownership of `fd`. */
bool handshake_await(struct connection *connection, int fd);
struct bufferevent *handshake_dial(struct connection *connection, int fd);
void handshake_forget(struct connection *connection);
/* Once the transport is up, with or without TLS. */
void handshake_finish(struct connection *connection);
/* False if the address that we dialed is now that of a server with another name. */
bool handshake_is_for_its_server(const struct connection *connection);
bool handshake_is_in_record(const struct connection *connection);
/* For the stream's event callback, whose errno it reads. */
void handshake_log_failure(const struct connection *connection);
/* Says goodbye, if it has TLS that is in a state to. */
void handshake_close(const struct connection *connection);

/* connections.c: makes it the first to go when room is short; takes it out of the tables. */
void connections_demote(struct connection *connection);
void connections_remove(struct connection *connection);

#endif
