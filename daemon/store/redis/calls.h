/* Dialogs and call records in Redis: a key for each dialog, and one stream of records. */
#ifndef STORE_REDIS_CALLS_H
#define STORE_REDIS_CALLS_H

#include "store/redis/node.h"

extern const struct call_ops CALLS_IN_REDIS;

/* Returns NULL if memory runs out. */
struct redis_calls *redis_calls_new(struct redis_node *node);
/* Free it after the node has left, which fails the commands that point to it. Accepts NULL. */
void redis_calls_free(struct redis_calls *calls);

/* For the node's `poll`. It takes up what a lost or crowded connection left undone. */
void redis_calls_resume(struct redis_node *node);

/* Also true while Redis is out of reach, which nobody should wait for. */
bool redis_calls_are_idle(const struct redis_calls *calls);
bool redis_calls_are_failing(const struct redis_calls *calls);

/*
 * A session_append() that adds a packed record from the calls.db of `node`, and whose reply is 1.
 * If that id or a higher one has been copied before, nothing is added and the reply is 0.
 */
bool redis_calls_copy(redisContext *session, const struct config *config, uint32_t node,
                      uint64_t id, slice packed, struct error *error);

#endif
