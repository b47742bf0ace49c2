/* A session on the event loop: commands are pipelined, and how many may wait is bounded. */
#ifndef STORE_REDIS_PIPELINE_H
#define STORE_REDIS_PIPELINE_H

#include "base/clock.h"
#include "store/redis/session.h"

struct event_base;
struct pipe;

/* `reply` lasts for the call. It is NULL for an error, and if the pipe ends first. */
typedef void reply_listener(void *context, const redisReply *reply);

struct pipe_listener {
    reply_listener *pushed; /* for what answers no command; may be NULL */
    /* Any error ends the pipe. Called once, from a timer, and the owner must then free it. */
    void (*broken)(void *context, const char *why);
    void *context;
};

/* Takes ownership of `session`, even on failure, when it returns NULL. */
struct pipe *pipe_new(struct event_base *events, struct clock *clock, redisContext *session,
                      const struct pipe_listener *listener);
/* Fails the commands that are waiting. Accepts NULL. */
void pipe_free(struct pipe *pipe);

/* `done` may be NULL. False, with no call to it, if the pipe is NULL, broken or full. */
bool pipe_send(struct pipe *pipe, reply_listener *done, void *context, const slice *words,
               size_t count);

/* Whether it is half full, so that what is less important should stay out. */
bool pipe_is_crowded(const struct pipe *pipe);

#endif
