/* A session on the event loop: commands are pipelined, and how many may wait is bounded. */
#ifndef STORE_REDIS_PIPELINE_H
#define STORE_REDIS_PIPELINE_H

#include "base/clock.h"
#include "store/redis/session.h"

struct event_base;
struct pipeline;

/* `reply` lasts for the call. It is NULL for an error, and if the pipeline ends first. */
typedef void reply_listener(void *context, const redisReply *reply);

struct pipeline_listener {
    reply_listener *pushed; /* for what answers no command; may be NULL */
    /* Any error ends the pipeline. Called once, from a timer, and the owner must then free it. */
    void (*broken)(void *context, const char *why);
    void *context;
};

/* Takes ownership of `session`, even on failure, when it returns NULL. */
struct pipeline *pipeline_new(struct event_base *events, struct clock *clock, redisContext *session,
                              const struct pipeline_listener *listener);
/* Fails the commands that are waiting. Accepts NULL. */
void pipeline_free(struct pipeline *pipeline);

/* `done` may be NULL. False, with no call to it, if the pipeline is NULL, broken or full. */
bool pipeline_send(struct pipeline *pipeline, reply_listener *done, void *context,
                   const slice *words, size_t count);

/* Whether it is half full, so that what is less important should stay out. */
bool pipeline_is_crowded(const struct pipeline *pipeline);

#endif
