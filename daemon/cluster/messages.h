/* Sending ban events to the other nodes, and acting on their messages. */
#ifndef CLUSTER_MESSAGES_H
#define CLUSTER_MESSAGES_H

#include "auth/bans.h"
#include "cluster/forward.h"
#include "txn/txn.h"

struct node_parts {
    struct bus *bus;
    struct forwarder *forwarder;
    struct txn_layer *txns;
    struct bans *bans;
};

/* `parts` is borrowed for as long as the bus and the bans are in use. */
void messages_start(struct node_parts *parts);

#endif
