/* The proxy's own state. Private to proxy/. */
#ifndef PROXY_STATE_H
#define PROXY_STATE_H

#include <sys/queue.h>

#include "pbx/upstream.h"
#include "proxy/proxy.h"

enum { LOOP_MARK_LENGTH = 8, BREADTH_MAX = 60, FORMER_PBXES_MAX = 8 };

struct proxy {
    struct proxy_parts parts;
    struct mac *token_key;     /* outlasts a restart */
    struct hash_key *hash_key; /* does not */
    struct dialogs *dialogs;
    struct upstream *pbx;                            /* NULL if there is none */
    struct upstream *former_pbxes[FORMER_PBXES_MAX]; /* that reloads replaced, newest first */
    struct upstream *routes[ROUTES_MAX]; /* as in the configuration; NULL after the last */
    LIST_HEAD(, response_context) contexts;
    char scratch[2 * SIP_MESSAGE_MAX]; /* for one message, until it is sent */
};

/* Such a peer is no longer trusted, but may finish the calls that it is in. */
bool proxy_was_pbx(const struct proxy *proxy, const struct flow *flow);

/* hop_toward(), but never to a port that is the PBX's or ours. */
struct hop proxy_hop(const struct proxy *proxy, const struct flow *flow, uint16_t via_port,
                     const struct sip_uri *uri);

/* A dialog's token, yet to be signed, for the peer on `flow` that will write `from` in From. */
struct token proxy_token_for(const struct proxy *proxy, const struct flow *flow,
                             const struct sip_uri *from);

/* The realm of a dialog's address, or NULL. With only one realm, its host may be anything. */
const struct realm *proxy_realm_of(const struct proxy *proxy, const struct sip_uri *uri);

/* RFC 5393 section 4.2.1: the part of a branch that is the same when a request has looped. */
slice proxy_loop_mark(struct proxy *proxy, const struct message *request,
                      const struct route_auth *route_auth, char mark[LOOP_MARK_LENGTH]);

/* The request's Max-Breadth, or the most that we allow. 0 if it is not a positive number. */
uint32_t request_breadth(const struct sip_message *request);

#endif
