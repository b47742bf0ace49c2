/* Where the request path meets the network. Tests put their own functions on either side. */
#ifndef NET_PORTS_H
#define NET_PORTS_H

#include "net/message.h"

/* No function here calls the receiver before it returns. */
struct sender {
    /* Copies and queues one message. False if the flow is gone or cannot take it. */
    bool (*send)(void *context, const struct flow *flow, slice bytes);
    /*
     * The peer has authenticated: its connection, if it has one, stays for this long. `owner` is a
     * random number that stands for the account, which can hold only so many connections this way.
     */
    void (*keep_open)(void *context, const struct flow *flow, uint64_t owner, uint32_t seconds);
    void *context;
};

enum { RECEIVE_BATCH_MAX = 64 };

struct receiver {
    /* Messages that came together, in order. They are borrowed, and may be held. */
    void (*receive)(void *context, struct message *const *messages, size_t count);
    void *context;
};

/* message_new(), with a fault that only the transport can see, if there is one. Logs a failure. */
struct message *message_received(const struct flow *flow, slice bytes, enum sip_fault fault);

/* Hands over one message_received(). */
void receiver_deliver(const struct receiver *receiver, const struct flow *flow, slice bytes,
                      enum sip_fault fault);

#endif
