/*
 * A received message: its bytes, their parse and where they came from. It is reference-counted, and
 * only for the loop's thread.
 */
#ifndef NET_MESSAGE_H
#define NET_MESSAGE_H

#include "base/address.h"
#include "sip/message.h"

enum { TXN_ID_SIZE = 16 };

struct message {
    unsigned references;
    struct flow flow;
    uint8_t txn_id[TXN_ID_SIZE]; /* of a request; set by txn_receive_request() */
    struct sip_message sip;
    char bytes[];
};

/* Copies and parses, whether well formed or not. Returns one reference, or NULL without memory. */
struct message *message_new(const struct flow *flow, slice bytes);

struct message *message_hold(struct message *message);
/* Accepts NULL. */
void message_release(struct message *message);

/* A message without its parse, which is most of its size. Free it with free(). */
struct packed_message;

/* Each makes a copy, or returns NULL without memory. The transaction id is not kept. */
struct packed_message *message_pack(const struct message *message);
struct message *message_unpack(const struct packed_message *packed);

#endif
