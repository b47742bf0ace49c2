/* Messages on Redis's channels, and a list of the retained ones. node.c has the subscription. */
#ifndef STORE_REDIS_PUBSUB_H
#define STORE_REDIS_PUBSUB_H

#include "store/redis/node.h"

/* The result lives inside `node`. */
struct pubsub *pubsub_init(struct redis_node *node);

#endif
