/*
 * Server transactions (RFC 3261 section 17.2). A request gets one only after it has authenticated:
 * until then it is answered without state, so that a stranger cannot make us keep anything.
 */
#ifndef TXN_TXN_H
#define TXN_TXN_H

#include "base/clock.h"
#include "base/random.h"
#include "net/ports.h"
#include "sip/response.h"

struct txn_layer;
struct server_txn;

/* `clock` must outlive it. Returns NULL on failure. */
struct txn_layer *txn_layer_new(struct clock *clock, random_source *random,
                                const struct sender *sender);
/* Every server transaction must have been answered. */
void txn_layer_free(struct txn_layer *layer);

/* Sets the request's id. Returns true if it is new; a retransmission has been dealt with. */
bool txn_receive_request(struct txn_layer *layer, struct message *request);

/* Answers a received request, and keeps nothing. */
void txn_answer_statelessly(struct txn_layer *layer, const struct message *request,
                            const struct sip_answer *answer);

/* Answers an authenticated request at once, and repeats that for its retransmissions. */
void txn_answer(struct txn_layer *layer, const struct message *request,
                const struct sip_answer *answer);

/* Holds the request, and absorbs its retransmissions. Returns NULL if memory runs out. */
struct server_txn *server_txn_new(struct txn_layer *layer, struct message *request);

/* Sends the final answer, repeats it for later retransmissions, and frees the transaction. */
void server_txn_answer(struct server_txn *txn, const struct sip_answer *answer);

#endif
