#include "store/redis/pipeline.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/event.h>
#include <fcntl.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/container.h"

enum { WAITING_MAX = 16384, OUTPUT_MAX = 16 * 1024 * 1024, READ_SIZE = 65536, PATIENCE_MS = 2000 };

struct pipe {
    struct clock *clock;
    redisContext *session; /* for its socket and its reader */
    struct pipe_listener listener;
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

static void break_pipe(struct pipe *pipe, const char *why)
{
    if (pipe->is_broken)
        return;
    pipe->is_broken = true;
    error_set(&pipe->why, "Redis: %s", why);
    event_del(pipe->readable);
    event_del(pipe->writable);
    timer_start(pipe->clock, &pipe->timer, 0);
}

static void on_timer(struct timer *timer)
{
    struct pipe *pipe = CONTAINER_OF(timer, struct pipe, timer);
    const struct error why = pipe->why;

    pipe->listener.broken(pipe->listener.context,
                          pipe->is_broken ? why.text : "Redis: it does not answer");
}

static void finish_first(struct pipe *pipe, const redisReply *reply)
{
    struct waiting waiting = pipe->waiting[pipe->first];

    pipe->first = (pipe->first + 1) % WAITING_MAX;
    pipe->count--;
    if (waiting.done != NULL)
        waiting.done(waiting.context, reply);
}

static void take_replies(struct pipe *pipe)
{
    void *untyped;

    while (!pipe->is_broken) {
        if (redisReaderGetReply(pipe->session->reader, &untyped) != REDIS_OK)
            break_pipe(pipe, "its reply is garbled, or memory ran out");
        if (pipe->is_broken || untyped == NULL)
            break;
        const redisReply *reply = untyped;
        if (reply->type == REDIS_REPLY_ERROR)
            break_pipe(pipe, reply->str);
        else if (pipe->count > 0)
            finish_first(pipe, reply);
        else if (pipe->listener.pushed != NULL)
            pipe->listener.pushed(pipe->listener.context, reply);
        freeReplyObject(untyped);
    }
}

static void on_readable(evutil_socket_t fd, short what, void *context)
{
    struct pipe *pipe = context;
    char bytes[READ_SIZE];
    ssize_t count = read(fd, bytes, sizeof(bytes));

    (void)what;
    if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR))
        break_pipe(pipe, count == 0 ? "it closed the connection" : strerror(errno));
    else if (count > 0 && redisReaderFeed(pipe->session->reader, bytes, (size_t)count) != REDIS_OK)
        break_pipe(pipe, "out of memory");
    take_replies(pipe);
    if (!pipe->is_broken && pipe->count > 0)
        timer_start(pipe->clock, &pipe->timer, PATIENCE_MS);
    else if (!pipe->is_broken)
        timer_stop(pipe->clock, &pipe->timer);
}

static void on_writable(evutil_socket_t fd, short what, void *context)
{
    struct pipe *pipe = context;

    (void)what;
    if (evbuffer_get_length(pipe->output) > 0 && evbuffer_write(pipe->output, fd) < 0 &&
        errno != EAGAIN && errno != EINTR)
        break_pipe(pipe, strerror(errno));
    else if (evbuffer_get_length(pipe->output) > 0 && event_add(pipe->writable, NULL) != 0)
        break_pipe(pipe, "out of memory");
}

struct pipe *pipe_new(struct event_base *events, struct clock *clock, redisContext *session,
                      const struct pipe_listener *listener)
{
    struct pipe *pipe = calloc(1, sizeof(*pipe));

    if (pipe == NULL) {
        redisFree(session);
        return NULL;
    }
    pipe->clock = clock;
    pipe->session = session;
    pipe->listener = *listener;
    pipe->timer.fire = on_timer;
    pipe->readable = event_new(events, session->fd, EV_READ | EV_PERSIST, on_readable, pipe);
    pipe->writable = event_new(events, session->fd, EV_WRITE, on_writable, pipe);
    pipe->output = evbuffer_new();
    if (pipe->readable != NULL && pipe->writable != NULL && pipe->output != NULL &&
        fcntl(session->fd, F_SETFL, O_NONBLOCK) == 0 && event_add(pipe->readable, NULL) == 0) {
        /* The session may have read ahead. */
        event_active(pipe->readable, EV_READ, 0);
        return pipe;
    }
    pipe_free(pipe);
    return NULL;
}

void pipe_free(struct pipe *pipe)
{
    if (pipe == NULL)
        return;
    pipe->is_broken = true;
    while (pipe->count > 0)
        finish_first(pipe, NULL);
    timer_stop(pipe->clock, &pipe->timer);
    if (pipe->readable != NULL)
        event_free(pipe->readable);
    if (pipe->writable != NULL)
        event_free(pipe->writable);
    if (pipe->output != NULL)
        evbuffer_free(pipe->output);
    redisFree(pipe->session);
    free(pipe);
}

bool pipe_send(struct pipe *pipe, reply_listener *done, void *context, const slice *words,
               size_t count)
{
    char *bytes = NULL;

    if (pipe == NULL || pipe->is_broken || pipe->count == WAITING_MAX ||
        evbuffer_get_length(pipe->output) > OUTPUT_MAX)
        return false;
    bool was_empty = evbuffer_get_length(pipe->output) == 0;
    int length = format_command(&bytes, words, count);
    bool is_queued = length >= 0 && evbuffer_add(pipe->output, bytes, (size_t)length) == 0;
    redisFreeCommand(bytes);
    if (!is_queued)
        return false;
    pipe->waiting[(pipe->first + pipe->count++) % WAITING_MAX] = (struct waiting){done, context};
    if (!timer_is_running(&pipe->timer))
        timer_start(pipe->clock, &pipe->timer, PATIENCE_MS);
    /* After the callbacks of this turn, so that all their commands go in one write. */
    if (was_empty)
        event_active(pipe->writable, EV_WRITE, 0);
    return true;
}

bool pipe_is_crowded(const struct pipe *pipe)
{
    return pipe == NULL || pipe->count > WAITING_MAX / 2 ||
           evbuffer_get_length(pipe->output) > OUTPUT_MAX / 2;
}
