/* What nodes tell each other through Redis, sealed with a key that only they have. */
#ifndef STORE_REDIS_NEWS_H
#define STORE_REDIS_NEWS_H

#include "store/redis/node.h"

/* As store_tell(). */
bool news_send(struct redis_node *cluster, uint32_t node, slice news, bool is_lasting);

/* Tells the others that this node has just connected. Else they learn it at their next hello. */
void news_announce(struct redis_node *cluster);

/* Blocks while it gives the listener the lasting news so far. */
void news_recall(struct redis_node *cluster);

/* Takes what came on the subscription. True if it is another node's announcement. */
bool news_receive(const struct redis_node *cluster, const redisReply *reply);

#endif
