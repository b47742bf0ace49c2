/* What nodes tell each other through Redis, sealed with a key that only they have. */
#ifndef STORE_REDIS_NEWS_H
#define STORE_REDIS_NEWS_H

#include "store/redis/cluster.h"

/* As store_tell(). */
bool news_send(struct cluster *cluster, uint32_t node, slice news, bool is_lasting);

/* Blocks while it gives the listener the lasting news so far. */
void news_recall(struct cluster *cluster);

/* For the subscription, with the cluster as context. */
reply_listener news_receive;

#endif
