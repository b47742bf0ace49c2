/* The servers that we know: the PBX, which is trusted, and those of `proxy.routes`. It owns them.
 */
#ifndef PBX_SERVERS_H
#define PBX_SERVERS_H

#include "pbx/upstream.h"

struct servers;

/* Copies the parts. Returns NULL if memory runs out. */
struct servers *servers_new(const struct upstream_parts *parts);
/* Accepts NULL. No upstream may still be held by a request. */
void servers_free(struct servers *servers);

/* Follows the configuration after it has changed. False, with nothing changed, without memory. */
bool servers_reconfigure(struct servers *servers);

/* Each is NULL if there is none, and lasts until a reload unless it is held. */
struct upstream *servers_pbx(const struct servers *servers);
struct upstream *servers_route(const struct servers *servers, slice domain);

/* Once for each address of each server of the PBX. */
void servers_visit_pbx(const struct servers *servers, server_visitor *visit, void *context);

/* The host of the TLS server at this address, until the next turn of the loop; or NULL. */
const char *servers_tls_name(const struct servers *servers, const struct address *address);

/* Whether what comes on this flow is trusted as the PBX's. */
bool servers_is_pbx(const struct servers *servers, const struct flow *flow);
/* Such a peer is no longer trusted, but may finish the calls that it is in. */
bool servers_was_pbx(const struct servers *servers, const struct flow *flow);

/* hop_toward(), but never to a port that is the PBX's or ours. */
struct hop servers_hop(const struct servers *servers, const struct flow *flow, uint16_t via_port,
                       const struct sip_uri *uri);

#endif
