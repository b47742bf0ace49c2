/*
 * The servers of the PBX or of one route: their addresses, and which to try next. It is
 * reference-counted, so that a request can go on using it after a reload.
 */
#ifndef PBX_UPSTREAM_H
#define PBX_UPSTREAM_H

#include "pbx/health.h"
#include "pbx/queue.h"

struct server_health {
    slice name;
    const struct address *address; /* NULL if the name has none */
    bool is_up;
    const struct peer *peer; /* NULL without an address */
};

typedef void server_visitor(const struct server_health *server, void *context);

struct upstream;

/*
 * Starts to resolve names and, unless `pbx` is NULL, to probe. `parts` must outlive it. It starts
 * with the addresses that `old`, which may be NULL, has for the same servers. Returns NULL if
 * memory runs out.
 */
struct upstream *upstream_new(const struct upstream_parts *parts, const server_list *servers,
                              const struct pbx_config *pbx, const struct upstream *old);
/* Stops all that, and gives up the reference from upstream_new(). Requests may still use it. */
void upstream_retire(struct upstream *upstream);

struct upstream *upstream_hold(struct upstream *upstream);
/* Accepts NULL. */
void upstream_release(struct upstream *upstream);

/* Whether upstream_new() would make the same again, but for what upstream_configure() sets. */
bool upstream_is_for(const struct upstream *upstream, const server_list *servers,
                     const struct pbx_config *pbx);
/* Takes up the settings that can change while it runs. */
void upstream_configure(struct upstream *upstream, const struct pbx_config *pbx);

/* The PBX has shown that it knows this user, so probes can come from it. */
void upstream_probe_as(struct upstream *upstream, slice user);

/* It is paused while upstream_is_down(). Hold the upstream for as long as an entry is in it. */
struct queue *upstream_queue(struct upstream *upstream);

/* Whether it has addresses, and probes have found each of them down. */
bool upstream_is_down(const struct upstream *upstream);

void upstream_visit(const struct upstream *upstream, server_visitor *visit, void *context);

/* Which addresses one request has been sent to. It starts at 0. */
typedef uint32_t tried_set;

/* Picks the best address that is not in `tried`, and adds it. False if none is left. */
bool upstream_next(const struct upstream *upstream, tried_set *tried, struct hop *hop);
bool upstream_has_next(const struct upstream *upstream, tried_set tried);

/* Whether a first answer for some name is still awaited. */
bool upstream_is_resolving(const struct upstream *upstream);

/* Whether one of the servers has this address and port. */
bool upstream_has_address(const struct upstream *upstream, const struct address *address);
/*
 * The same for a flow's peer, which must also use the server's transport unless we dialed it. A TLS
 * server counts only if we did, since only then has it shown a certificate.
 */
bool upstream_has_flow(const struct upstream *upstream, const struct flow *flow);

/* The host of its TLS server at this address, or NULL. Accepts a NULL upstream. */
const char *upstream_tls_name(const struct upstream *upstream, const struct address *address);

/* A request got no response from there. That may be the request's fault, so it is probed now. */
void upstream_note_timeout(struct upstream *upstream, const struct address *address);

#endif
