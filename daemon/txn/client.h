/*
 * Client transactions (RFC 3261 section 17.1), with the proxy's Timer C and CANCEL. The layer owns
 * each one, and frees it when its timers end.
 */
#ifndef TXN_CLIENT_H
#define TXN_CLIENT_H

#include "txn/txn.h"

struct client_txn;

enum client_end { CLIENT_ANSWERED, CLIENT_TIMED_OUT, CLIENT_TRANSPORT_FAILED };

/* Neither is called from inside any function below. */
struct client_listener {
    /* Each provisional response, the first final one, and every 2xx to an INVITE. */
    void (*response)(void *context, struct message *response);
    /* Called once, last. The owner's pointer to the transaction is void from here on. */
    void (*ended)(void *context, enum client_end end);
    void *context;
};

/* The end of a branch parameter. Nobody can guess it, so only a recipient can respond. */
struct branch_id {
    uint8_t bytes[TXN_ID_SIZE];
};

void branch_id_new(struct txn_layer *layer, struct branch_id *id);

/* Writes the value of a branch parameter. `mark` is token characters for the caller's own use. */
void write_branch(struct writer *out, slice mark, const struct branch_id *id);
/* Whether write_branch() wrote this one with that mark. */
bool branch_has_mark(slice branch, slice mark);

/* Copies and sends a request whose top Via has this branch. Returns NULL if memory runs out. */
struct client_txn *client_txn_start(struct txn_layer *layer, const struct flow *flow,
                                    enum sip_method method, const struct branch_id *id,
                                    slice request, const struct client_listener *listener);

/* Counts it against this share of the memory. */
void client_txn_charge_to(struct client_txn *txn, uint64_t share);

/* Retransmits every T1, for a probe that must notice a server's return at once. */
void client_txn_keep_interval(struct client_txn *txn);

/* Sends CANCEL once there is a provisional response. Does nothing to another method, or twice. */
void client_txn_cancel(struct client_txn *txn);
/* The same, with this value for Reason. */
void client_txn_cancel_for(struct client_txn *txn, slice reason);
/* The same, and the request is not sent again, since another server has been given it. */
void client_txn_abandon(struct client_txn *txn);

/* Frees it at once, with no call to the listener. Not from inside the listener. */
void client_txn_drop(struct client_txn *txn);

#endif
