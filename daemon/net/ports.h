/* Where the request path meets the network. Tests put their own functions on either side. */
#ifndef NET_PORTS_H
#define NET_PORTS_H

#include "net/message.h"

/* `addresses` lasts for the call, and is empty after a failure. */
typedef void name_listener(void *context, const struct address *addresses, size_t count);

/* For keep_open() on a flow that we dialed: longer than a call can ring without a sign of life. */
enum { DIALED_KEEP_S = 240 };

struct sender {
    /* Copies and queues one message, dialing if need be. False if the flow cannot take it. */
    bool (*send)(void *context, const struct flow *flow, slice bytes);
    /*
     * The peer has authenticated: its connection, if it has one, stays for this long. `owner` is a
     * random number that stands for the account, which can hold only so many connections this way.
     */
    void (*keep_open)(void *context, const struct flow *flow, uint64_t owner, uint32_t seconds);
    /* False only for a connection that the peer opened and that has closed. */
    bool (*is_usable)(void *context, const struct flow *flow);
    /* Makes a dead node's flow one of ours, if any socket can stand in for it. May be NULL. */
    void (*take_over)(void *context, struct flow *flow);
    /* Picks the listener that can reach a server: `listener`, unless that is NULL. */
    bool (*route)(void *context, const struct endpoint *server, const struct address *listener,
                  struct flow *flow);
    /* Calls `done` once: perhaps at once, and at the latest when the network is closed. */
    void (*resolve)(void *context, const char *name, name_listener *done, void *done_context);
    void *context;
};

enum { RECEIVE_BATCH_MAX = 64, DATAGRAM_SIZE_MAX = 65507 };

struct receiver {
    /* Messages that came together, in order. They are borrowed, and may be held. */
    void (*receive)(void *context, struct message *const *messages, size_t count);
    /* A message is being sent. It must send nothing itself. */
    void (*sent)(void *context, const struct flow *flow, slice bytes);
    /* A connection has ended, or could not be made. It may come in the middle of any send. */
    void (*closed)(void *context, const struct flow *flow);
    /* Whether to answer a keepalive from a source that may be forged. */
    bool (*may_answer)(void *context, const struct flow *flow);
    /* Whether the source, which may be forged, is one that no limit on answers applies to. */
    bool (*knows)(void *context, const struct flow *flow);
    /* The name that the server at this address must prove with TLS; NULL if it is none of ours. */
    const char *(*server_name)(void *context, const struct address *address);
    void *context;
};

/* message_new(), with a fault that only the transport can see, if there is one. Logs a failure. */
struct message *message_received(const struct flow *flow, slice bytes, enum sip_fault fault);

/* Hands over one message_received(). */
void receiver_deliver(const struct receiver *receiver, const struct flow *flow, slice bytes,
                      enum sip_fault fault);

#endif
