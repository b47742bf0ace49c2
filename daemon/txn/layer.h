/* What the two kinds of transaction share. Private to txn/. */
#ifndef TXN_LAYER_H
#define TXN_LAYER_H

#include "base/table.h"
#include "txn/answers.h"
#include "txn/id.h"
#include "txn/txn.h"

struct txn_layer {
    struct clock *clock;
    struct sender sender;
    struct hash_key *id_key;
    uint64_t branches_made;
    struct table servers;
    struct table clients;
    struct table clients_by_flow; /* those on a stream that have had no response */
    struct answers *answers;
    size_t memory;
    size_t memory_limit;
    struct table shares;               /* those that use any memory */
    char scratch[2 * SIP_MESSAGE_MAX]; /* for one message, until it is sent */
};

/* Counts memory against the layer and, unless it is 0, against the share with this id. */
void layer_charge(struct txn_layer *layer, uint64_t id, size_t size);
void layer_refund(struct txn_layer *layer, uint64_t id, size_t size);

/* A copy of a message that may have to be sent again. It counts against the layer's memory. */
struct kept_message {
    char *bytes;
    size_t size;
    uint64_t share; /* that it counts against too */
};

/* Replaces what was kept. False, with nothing kept, if memory runs out. */
bool kept_set(struct txn_layer *layer, struct kept_message *kept, slice bytes);
void kept_clear(struct txn_layer *layer, struct kept_message *kept);
/* True also if nothing is kept. */
bool kept_send(struct txn_layer *layer, const struct kept_message *kept, const struct flow *flow);

/* Writes a response of our own into `scratch`. Absent if it does not fit. */
slice layer_write_answer(struct txn_layer *layer, const struct message *request,
                         const struct sip_answer *answer);

/* server.c: true if a transaction has dealt with this retransmission, ACK or CANCEL. */
bool server_txns_absorb(struct txn_layer *layer, const struct message *request);
void server_txns_free(struct txn_layer *layer);
/* client.c */
void client_txns_free(struct txn_layer *layer);

#endif
