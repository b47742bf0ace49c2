/* What a route token is worth: to whom it is given, and what it lets a request do. */
#ifndef PROXY_ROUTE_AUTH_H
#define PROXY_ROUTE_AUTH_H

#include "dialog/dialog.h"
#include "proxy/parts.h"

void route_auth_read(struct proxy *proxy, const struct message *request,
                     struct route_auth *route_auth);

/* The dialog that the request's token is for, if the table has it and its sender is in it. */
bool route_auth_find_dialog(const struct proxy *proxy, const struct route_auth *route_auth,
                            const struct sip_message *request, struct dialog *dialog,
                            enum side *sender);

/* False for methods that mean nothing to a peer that has forgotten their dialog. */
bool method_may_start_something(enum sip_method method);

/* A dialog's token, yet to be signed, for the peer on `flow` that will write `from` in From. */
struct token proxy_token_for(const struct proxy *proxy, const struct flow *flow,
                             const struct sip_uri *from);

/* The sender is known by the first URI in `list`, a proxy before us, or else by its Contact. */
struct hop hop_to_sender(const struct proxy *proxy, const struct message *request,
                         enum sip_header_id list);
/* Whether the two lead to one place. */
bool hops_agree(const struct hop *a, const struct hop *b);

/* The realm of a dialog's address, or NULL. With only one realm, its host may be anything. */
const struct realm *proxy_realm_of(const struct proxy *proxy, const struct sip_uri *uri);

#endif
