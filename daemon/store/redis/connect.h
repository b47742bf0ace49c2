/* Setting up a node's two connections. It blocks, so after the start it runs on a thread. */
#ifndef STORE_REDIS_CONNECT_H
#define STORE_REDIS_CONNECT_H

#include <limits.h>

#include "store/redis/membership.h"

struct connect_attempt {
    struct cluster_config config;
    char state_dir[PATH_MAX];
    uint32_t lifetime;
    struct membership membership;

    /* The outcome. The sessions are for the caller to free, and are NULL after a failure. */
    redisContext *commands;
    redisContext *subscription;
    bool persists;
    struct error error;
};

void connect_to_redis(struct connect_attempt *attempt);

#endif
