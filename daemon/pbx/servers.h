/* The servers that we know: the PBXes, which are trusted, and `proxy.routes`. It owns them. */
#ifndef PBX_SERVERS_H
#define PBX_SERVERS_H

#include "pbx/upstream.h"

struct servers;

/* One `pbx` group. Groups with the same servers share an upstream. */
struct pbx {
    const struct pbx_config *config;
    struct upstream *upstream;
};

/* Copies the parts. Returns NULL if memory runs out. */
struct servers *servers_new(const struct upstream_parts *parts);
/* Accepts NULL. No upstream may still be held by a request. */
void servers_free(struct servers *servers);

/* Follows the configuration after it has changed. False, with nothing changed, without memory. */
bool servers_reconfigure(struct servers *servers);

/* Each is NULL if there is none. It lasts until a reload, or for as long as an upstream is held. */
const struct pbx *servers_pbx(const struct servers *servers, const struct realm *realm);
const struct pbx *servers_pbx_at(const struct servers *servers, const struct flow *flow);
struct upstream *servers_route(const struct servers *servers, slice domain);

/* Once for each address of each server of each PBX. */
void servers_visit_pbx(const struct servers *servers, server_visitor *visit, void *context);

/* The sums over all PBXes. */
void servers_count_requests(const struct servers *servers, size_t *pending, size_t *waiting);

/* The host of the TLS server at this address, until the next turn of the loop; or NULL. */
const char *servers_tls_name(const struct servers *servers, const struct address *address);

/* Whether what comes on this flow is trusted as some PBX's, or as that of the realm's. */
bool servers_is_pbx(const struct servers *servers, const struct flow *flow);
bool servers_is_pbx_of(const struct servers *servers, const struct realm *realm,
                       const struct flow *flow);
/* Such a peer is no longer trusted, but may finish the calls that it is in. */
bool servers_was_pbx(const struct servers *servers, const struct flow *flow);

/* hop_toward(), but never to a port that is the PBX's or ours. */
struct hop servers_hop(const struct servers *servers, const struct flow *flow, uint16_t via_port,
                       const struct sip_uri *uri);

#endif
