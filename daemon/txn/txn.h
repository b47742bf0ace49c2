/*
 * The transaction layer (RFC 3261 section 17, RFC 6026, RFC 4320). A request gets a transaction
 * only after it has been let in: until then it is answered without state, so that a stranger cannot
 * make us keep anything.
 */
#ifndef TXN_TXN_H
#define TXN_TXN_H

#include "base/clock.h"
#include "base/random.h"
#include "net/ports.h"
#include "sip/response.h"

struct txn_layer;

/* `clock` must outlive it. Returns NULL on failure. */
struct txn_layer *txn_layer_new(struct clock *clock, random_source *random,
                                const struct sender *sender, size_t memory_limit);
/* Every transaction must have been answered, released or dropped by its owner. */
void txn_layer_free(struct txn_layer *layer);

/* Of both kinds, with those that only wait for retransmissions. */
size_t txn_count(const struct txn_layer *layer);

/* What a request may take of the layer's memory, the last eighth of which is a reserve. */
struct txn_quota {
    uint64_t share; /* a random number: requests with the same one are counted together */
    bool is_unlimited;
    bool may_use_reserve;
};

/* A share must stay below what is free, so however many are greedy, there is room for one more. */
bool txn_has_room(const struct txn_layer *layer, const struct txn_quota *quota);

/*
 * Sets the request's id. Returns true if it is new. Otherwise it has been dealt with: it was a
 * retransmission, the ACK of a failure, or the CANCEL of an INVITE that we know.
 */
bool txn_receive_request(struct txn_layer *layer, struct message *request);
/* Returns false if no transaction wants this well-formed response. */
bool txn_receive_response(struct txn_layer *layer, struct message *response);
/* Fails, on the next turn of the clock, the requests on this flow that have had no response. */
void txn_flow_closed(struct txn_layer *layer, const struct flow *flow);

/* Answers a received request, and keeps nothing. */
void txn_answer_statelessly(struct txn_layer *layer, const struct message *request,
                            const struct sip_answer *answer);
/* Answers at once, and keeps just enough to repeat the answer and absorb its ACK. */
void txn_answer(struct txn_layer *layer, const struct message *request,
                const struct sip_answer *answer);

#endif
