/* The life of a context, and choosing what the caller hears of its branches. Private to proxy/. */
#ifndef PROXY_RESPONSE_CONTEXT_H
#define PROXY_RESPONSE_CONTEXT_H

#include "proxy/state.h"

/* Returns NULL if there is no room for it. */
struct response_context *context_new(struct proxy *proxy, const struct proxy_request *incoming,
                                     const struct dialog_account accounts[SIDES],
                                     const struct txn_quota *quota);
void context_free(struct response_context *context);
void context_refuse(struct response_context *context, enum reason reason);
/* Refuses it, and cancels its branches, unless it has been answered. */
void context_abort(struct response_context *context, const char *why);
/* Its early dialog has been ended: likewise, and a 2xx that still comes is hung up. */
void context_hang_up(struct response_context *context);
/* Cancels its branches, and lets no new one start. */
void context_close(struct response_context *context);

/* Passes a response on to the caller now. `branch` is NULL for a failure. */
void context_relay(struct response_context *context, const struct branch *branch,
                   const struct message *response);

/* Holds on to a failure if it is the best so far. `response` is NULL for one of our own. */
void context_consider(struct response_context *context, unsigned status, struct message *response);

/* Call it last after any change: it sends the final response if that is due, and may free. */
void context_settle(struct response_context *context);

/* Packs it if it has been answered, and no branch is pending. */
void context_pack(struct response_context *context);
/* Brings back `request`, though not `pending`. False if memory runs out. */
bool context_unpack(struct response_context *context);

#endif
