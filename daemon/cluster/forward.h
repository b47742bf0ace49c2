/*
 * Using another node's flows. The node that has a request does all the proxying, and the one that
 * has the callee's connection or NAT mapping only passes bytes along, in both directions.
 */
#ifndef CLUSTER_FORWARD_H
#define CLUSTER_FORWARD_H

#include "server.h"

struct relay;

/* Copies the parts, whose sender is the network's. Returns NULL on failure. */
struct relay *relay_new(const struct server_parts *parts);
void relay_free(struct relay *relay);

/* A sender that takes the flows of every node. It borrows the relay. */
struct sender relay_sender(struct relay *relay);

/* Sends another node's message on a flow of ours. */
void relay_send_for(struct relay *relay, uint32_t node, const struct flow *flow, slice bytes);
/* Passes on a response to such a message. False if it is none. */
bool relay_return(struct relay *relay, const struct message *response);

#endif
