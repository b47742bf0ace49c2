/*
 * Server transactions (RFC 3261 section 17.2). Whoever makes one must answer or release it, and
 * from then on it is the layer's.
 */
#ifndef TXN_SERVER_H
#define TXN_SERVER_H

#include "txn/txn.h"

struct server_txn;

/* Holds the request, and absorbs its retransmissions. Returns NULL if memory runs out. */
struct server_txn *server_txn_new(struct txn_layer *layer, struct message *request);

/* For a request that we serve ourselves: txn_answer(), and the transaction is freed. */
void server_txn_answer(struct server_txn *txn, const struct sip_answer *answer);

/* The rest is for a request that is being proxied. */

/* Sees to 100 Trying. `cancelled` is called for a CANCEL that comes before the final response. */
void server_txn_proceed(struct server_txn *txn,
                        void (*cancelled)(void *context, const struct sip_message *cancel),
                        void *context, uint64_t share);

/* Counts the owner's memory against the share, until release or a refund of all of it. */
void server_txn_charge(struct server_txn *txn, size_t size);
void server_txn_refund(struct server_txn *txn);

/* Sends a whole response. After a final one, only a 2xx to an INVITE is still sent. */
void server_txn_send(struct server_txn *txn, unsigned status, slice response);
/* Sends a response of our own, unless a final one has been sent. */
void server_txn_reply(struct server_txn *txn, const struct sip_answer *answer);

/* The owner is done with it and its request. It stays for as long as its timers need. */
void server_txn_release(struct server_txn *txn);

#endif
