/*
 * The stateful proxy of RFC 3261 section 16. docs/reference/proxy.md says where requests go, and
 * why. It owns its keys, and each request that it has taken.
 */
#ifndef PROXY_PROXY_H
#define PROXY_PROXY_H

#include "proxy/parts.h"

/* Returns NULL on failure. */
struct proxy *proxy_new(const struct proxy_parts *parts, struct error *error);
void proxy_free(struct proxy *proxy);

/* Takes up a key for tokens that has been replaced. */
bool proxy_reread_secret(struct proxy *proxy, struct error *error);

/* Whether every request has had its final response. */
bool proxy_is_idle(const struct proxy *proxy);
/* Gives 503 to those that have not, and cancels their branches. */
void proxy_abort(struct proxy *proxy);

/* For dialogs_new(): the caller gets 487, and the branches are cancelled. */
void proxy_hang_up(void *transaction);

#endif
