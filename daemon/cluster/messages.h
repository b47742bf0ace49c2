/* Telling the other nodes what happens here, and acting on what they tell. */
#ifndef CLUSTER_MESSAGES_H
#define CLUSTER_MESSAGES_H

#include "auth/bans.h"
#include "cluster/forward.h"
#include "txn/txn.h"

struct node_parts {
    struct store *store;
    struct forwarder *forwarder;
    struct txn_layer *txns;
    struct bans *bans;
};

/* Only for a cluster. `parts` must outlive the store and the bans' use. */
void news_start(struct node_parts *parts);

#endif
