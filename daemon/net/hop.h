/* How to reach a peer. A hop never leads to another IP address than the one that the peer used. */
#ifndef NET_HOP_H
#define NET_HOP_H

#include "config/config.h"
#include "net/ports.h"

enum { ROUTE_ADDRESS_SIZE = 300 };

struct hop {
    struct flow flow;         /* that the peer used; its local end is how the peer knows us */
    uint16_t port;            /* where the peer listens; 0 if only the flow reaches it */
    enum transport transport; /* at that port */
};

/* `via_port` is from origin_via_port(). `uri` is the peer's own, and may be NULL. */
struct hop hop_toward(const struct flow *flow, uint16_t via_port, const struct sip_uri *uri);

/* The flow to send on now. */
struct flow hop_flow(const struct hop *hop, const struct sender *sender);

/* A hop in few bytes, as route tokens and stored dialogs have it. */
void write_packed_hop(struct writer *out, const struct hop *hop);
bool read_packed_hop(struct reader *in, struct hop *hop);

/* HOST:PORT by which the peer of this flow can reach us. */
void write_own_address(struct writer *out, const struct config *config, const struct flow *flow);

/* The same with the URI parameters of a Record-Route or Path. It lasts as long as `space`. */
slice own_route_address(const struct config *config, const struct flow *flow,
                        char space[ROUTE_ADDRESS_SIZE]);

/* `Via: ` up to `branch=`, for a request on this flow. */
void write_via_start(struct writer *out, const struct config *config, const struct flow *flow);

#endif
