/*
 * Using another node's flows. The node that has a request does all the proxying, and the one that
 * has the callee's connection or NAT mapping only passes bytes along, in both directions.
 */
#ifndef CLUSTER_FORWARD_H
#define CLUSTER_FORWARD_H

#include "base/random.h"
#include "cluster/bus.h"
#include "net/ports.h"

struct forwarder;

/* Copies `net`; the clock and the bus must outlive it. Returns NULL on failure. */
struct forwarder *forwarder_new(const struct clock *clock, random_source *random,
                                const struct sender *net, struct bus *bus);
void forwarder_free(struct forwarder *forwarder);

/* A sender that takes the flows of every node. It borrows the forwarder. */
struct sender forwarder_sender(struct forwarder *forwarder);

/* Sends another node's message on a flow of ours. */
void forwarder_send_for(struct forwarder *forwarder, uint32_t node, const struct flow *flow,
                        slice bytes);
/* Passes on a response to such a message. False if it is none. */
bool forwarder_return(struct forwarder *forwarder, const struct message *response);

#endif
