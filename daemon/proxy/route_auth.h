/* What a route token is worth: to whom it is given, and what it lets a request do. */
#ifndef PROXY_ROUTE_AUTH_H
#define PROXY_ROUTE_AUTH_H

#include "proxy/parts.h"

void route_auth_read(struct proxy *proxy, const struct message *request,
                     struct route_auth *route_auth);

/* False for methods that mean nothing to a peer that has forgotten their dialog. */
bool method_may_start_something(enum sip_method method);

/* A dialog's token, yet to be signed, for the peer on `flow` that will write `from` in From. */
struct token proxy_token_for(const struct proxy *proxy, const struct flow *flow,
                             const struct sip_uri *from);

/* The realm of a dialog's address, or NULL. With only one realm, its host may be anything. */
const struct realm *proxy_realm_of(const struct proxy *proxy, const struct sip_uri *uri);

#endif
