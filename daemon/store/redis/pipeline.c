#include "store/redis/pipeline.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/container.h"

enum {
    WAITING_MAX = 16384,
    OUTPUT_MAX = 16 * 1024 * 1024,
    READ_SIZE = 65536,
    REPLY_TIMEOUT_MS = 2000
};

struct pipeline {
    struct clock *clock;
    redisContext *session; /* for its socket and its reader */
    struct pipeline_listener listener;
    struct event *readable;
    struct event *writable;
    struct evbuffer *output;
    struct timer timer; /* for the next reply or, once it is broken, for saying so */
    bool is_broken;
    struct error why;
    size_t first;
    size_t count;
    struct waiting {
        reply_listener *done;
        void *context;
    } waiting[WAITING_MAX];
};

static void break_pipeline(struct pipeline *pipeline, const char *why)
{
    if (pipeline->is_broken)
        return;
    pipeline->is_broken = true;
    error_set(&pipeline->why, "Redis: %s", why);
    event_del(pipeline->readable);
    event_del(pipeline->writable);
    timer_start(pipeline->clock, &pipeline->timer, 0);
}

static void on_timer(struct timer *timer)
{
    struct pipeline *pipeline = CONTAINER_OF(timer, struct pipeline, timer);
    const struct error why = pipeline->why;

    pipeline->listener.broken(pipeline->listener.context,
                              pipeline->is_broken ? why.text : "Redis: it does not answer");
}

static void finish_first(struct pipeline *pipeline, const redisReply *reply)
{
    struct waiting waiting = pipeline->waiting[pipeline->first];

    pipeline->first = (pipeline->first + 1) % WAITING_MAX;
    pipeline->count--;
    if (waiting.done != NULL)
        waiting.done(waiting.context, reply);
}

static void take_replies(struct pipeline *pipeline)
{
    void *untyped;

    while (!pipeline->is_broken) {
        if (redisReaderGetReply(pipeline->session->reader, &untyped) != REDIS_OK)
            break_pipeline(pipeline, "its reply is garbled, or memory ran out");
        if (pipeline->is_broken || untyped == NULL)
            break;
        const redisReply *reply = untyped;
        if (reply->type == REDIS_REPLY_ERROR)
            break_pipeline(pipeline, reply->str);
        else if (pipeline->count > 0)
            finish_first(pipeline, reply);
        else if (pipeline->listener.pushed != NULL)
            pipeline->listener.pushed(pipeline->listener.context, reply);
        freeReplyObject(untyped);
    }
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct pipeline *pipeline = context;
    char bytes[READ_SIZE];
    ssize_t count = read(fd, bytes, sizeof(bytes));

    (void)what;
    if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR))
        break_pipeline(pipeline, count == 0 ? "it closed the connection" : strerror(errno));
    else if (count > 0 &&
             redisReaderFeed(pipeline->session->reader, bytes, (size_t)count) != REDIS_OK)
        break_pipeline(pipeline, "out of memory");
    take_replies(pipeline);
    if (!pipeline->is_broken && pipeline->count > 0)
        timer_start(pipeline->clock, &pipeline->timer, REPLY_TIMEOUT_MS);
    else if (!pipeline->is_broken)
        timer_stop(pipeline->clock, &pipeline->timer);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
    struct pipeline *pipeline = context;

    (void)what;
    if (evbuffer_get_length(pipeline->output) > 0 && evbuffer_write(pipeline->output, fd) < 0 &&
        errno != EAGAIN && errno != EINTR)
        break_pipeline(pipeline, strerror(errno));
    else if (evbuffer_get_length(pipeline->output) > 0 && event_add(pipeline->writable, NULL) != 0)
        break_pipeline(pipeline, "out of memory");
}

struct pipeline *pipeline_new(struct event_base *events, struct clock *clock, redisContext *session,
                              const struct pipeline_listener *listener)
{
    struct pipeline *pipeline = calloc(1, sizeof(*pipeline));

    if (pipeline == NULL) {
        redisFree(session);
        return NULL;
    }
    pipeline->clock = clock;
    pipeline->session = session;
    pipeline->listener = *listener;
    pipeline->timer.fire = on_timer;
    pipeline->readable =
        event_new(events, session->fd, EV_READ | EV_PERSIST, on_readable, pipeline);
    pipeline->writable = event_new(events, session->fd, EV_WRITE, on_writable, pipeline);
    pipeline->output = evbuffer_new();
    if (pipeline->readable != NULL && pipeline->writable != NULL && pipeline->output != NULL &&
        fcntl(session->fd, F_SETFL, O_NONBLOCK) == 0 && event_add(pipeline->readable, NULL) == 0) {
        /* The session may have read ahead. */
        event_active(pipeline->readable, EV_READ, 0);
        return pipeline;
    }
    pipeline_free(pipeline);
    return NULL;
}

void pipeline_free(struct pipeline *pipeline)
{
    if (pipeline == NULL)
        return;
    pipeline->is_broken = true;
    while (pipeline->count > 0)
        finish_first(pipeline, NULL);
    timer_stop(pipeline->clock, &pipeline->timer);
    if (pipeline->readable != NULL)
        event_free(pipeline->readable);
    if (pipeline->writable != NULL)
        event_free(pipeline->writable);
    if (pipeline->output != NULL)
        evbuffer_free(pipeline->output);
    redisFree(pipeline->session);
    free(pipeline);
}

bool pipeline_send(struct pipeline *pipeline, reply_listener *done, void *context,
                   const slice *words, size_t count)
{
    char *bytes = NULL;

    if (pipeline == NULL || pipeline->is_broken || pipeline->count == WAITING_MAX ||
        evbuffer_get_length(pipeline->output) > OUTPUT_MAX)
        return false;
    bool was_empty = evbuffer_get_length(pipeline->output) == 0;
    int length = format_command(&bytes, words, count);
    bool is_queued = length >= 0 && evbuffer_add(pipeline->output, bytes, (size_t)length) == 0;
    redisFreeCommand(bytes);
    if (!is_queued)
        return false;
    pipeline->waiting[(pipeline->first + pipeline->count++) % WAITING_MAX] =
        (struct waiting){done, context};
    if (!timer_is_running(&pipeline->timer))
        timer_start(pipeline->clock, &pipeline->timer, REPLY_TIMEOUT_MS);
    /* After the callbacks of this turn, so that all their commands go in one write. */
    if (was_empty)
        event_active(pipeline->writable, EV_WRITE, 0);
    return true;
}

bool pipeline_is_crowded(const struct pipeline *pipeline)
{
    return pipeline == NULL || pipeline->count > WAITING_MAX / 2 ||
           evbuffer_get_length(pipeline->output) > OUTPUT_MAX / 2;
}
