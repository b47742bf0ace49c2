/* Sending ban events and dialogs to the other nodes, and acting on their messages. */
#ifndef CLUSTER_MESSAGES_H
#define CLUSTER_MESSAGES_H

#include "auth/bans.h"
#include "cluster/forward.h"
#include "dialog/dialogs.h"
#include "txn/txn.h"

struct node_parts {
    struct bus *bus;
    struct forwarder *forwarder;
    struct txn_layer *txns;
    struct bans *bans;
    struct dialogs *dialogs;
};

/* `parts` is borrowed for as long as its members are in use. */
void messages_start(struct node_parts *parts);

#endif
