#include "admin/admin_server.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/container.h"
#include "base/event_reserve.h"

#define EMPTY_LINE "\r\n\r\n"

enum { REQUEST_MAX = 8192, VISITS_MAX = 16, VISIT_MS = 10 * 1000, PAUSE_MS = 100 };

struct visit {
    TAILQ_ENTRY(visit) link;
    struct desk *desk;
    struct bufferevent *stream;
    struct timer deadline;
    bool has_asked;
};

struct desk {
    struct event_base *events;
    struct clock *clock;
    struct desk_service service;
    int fd;
    struct event *readable;
    struct timer pause;
    TAILQ_HEAD(, visit) visits; /* oldest first */
    size_t visit_count;
};

static void end_visit(struct visit *visit)
{
    TAILQ_REMOVE(&visit->desk->visits, visit, link);
    visit->desk->visit_count--;
    timer_stop(visit->desk->clock, &visit->deadline);
    bufferevent_free(visit->stream);
    free(visit);
}

static void on_deadline(struct timer *timer)
{
    end_visit(CONTAINER_OF(timer, struct visit, deadline));
}

static void on_sent(struct bufferevent *stream, void *visit)
{
    (void)stream;
    end_visit(visit);
}

static void on_event(struct bufferevent *stream, short what, void *visit)
{
    (void)stream;
    (void)what;
    end_visit(visit);
}

void visit_reply(struct visit *visit, slice head, slice body)
{
    timer_start(visit->desk->clock, &visit->deadline, VISIT_MS);
    bufferevent_setcb(visit->stream, NULL, on_sent, on_event, visit);
    if (bufferevent_write(visit->stream, head.ptr, head.len) != 0 ||
        (body.len > 0 && bufferevent_write(visit->stream, body.ptr, body.len) != 0) ||
        bufferevent_enable(visit->stream, EV_WRITE) != 0)
        timer_start(visit->desk->clock, &visit->deadline, 0);
}

/* A visit that is being served has no timer and no events, so nothing ends it before its reply. */
static void on_request_bytes(struct bufferevent *stream, void *context)
{
    struct visit *visit = context;
    struct evbuffer *input = bufferevent_get_input(stream);
    size_t size = evbuffer_get_length(input);
    const char *bytes = (const char *)evbuffer_pullup(input, -1);
    const char *end =
        bytes == NULL ? NULL : memmem(bytes, size, EMPTY_LINE, sizeof(EMPTY_LINE) - 1);

    if (end == NULL) {
        if (size >= REQUEST_MAX)
            end_visit(visit);
        return;
    }
    visit->has_asked = true;
    timer_stop(visit->desk->clock, &visit->deadline);
    bufferevent_disable(stream, EV_READ | EV_WRITE);
    visit->desk->service.serve(visit->desk->service.context, visit, slice_between(bytes, end + 2));
}

/* Those who hold a connection and say nothing must not keep out one who would ask. */
static bool make_room(struct desk *desk)
{
    struct visit *visit = TAILQ_FIRST(&desk->visits);

    if (desk->visit_count < VISITS_MAX)
        return true;
    while (visit != NULL && visit->has_asked)
        visit = TAILQ_NEXT(visit, link);
    if (visit == NULL)
        return false;
    end_visit(visit);
    return true;
}

static void begin_visit(struct desk *desk, int fd)
{
    bool is_admitted = (desk->service.admit == NULL || desk->service.admit(fd)) && make_room(desk);
    struct visit *visit = is_admitted && event_reserve_fill() ? malloc(sizeof(*visit)) : NULL;
    struct bufferevent *stream =
        visit == NULL ? NULL : bufferevent_socket_new(desk->events, fd, BEV_OPT_CLOSE_ON_FREE);

    if (stream == NULL) {
        free(visit);
        close(fd);
        return;
    }
    *visit = (struct visit){.desk = desk, .stream = stream, .deadline.fire = on_deadline};
    TAILQ_INSERT_TAIL(&desk->visits, visit, link);
    desk->visit_count++;
    bufferevent_setcb(stream, on_request_bytes, NULL, on_event, visit);
    bufferevent_setwatermark(stream, EV_READ, 0, REQUEST_MAX);
    timer_start(desk->clock, &visit->deadline,
                bufferevent_enable(stream, EV_READ) == 0 ? VISIT_MS : 0);
}

static void on_pause_over(struct timer *timer)
{
    struct desk *desk = CONTAINER_OF(timer, struct desk, pause);

    if (event_add(desk->readable, NULL) != 0)
        timer_start(desk->clock, timer, PAUSE_MS);
}

static void on_connection(evutil_socket_t listener, short what, void *context)
{
    struct desk *desk = context;
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    (void)what;
    if (fd >= 0) {
        begin_visit(desk, fd);
    } else if (errno != EAGAIN && errno != ECONNABORTED) {
        event_del(desk->readable); /* out of descriptors: without a pause the loop would spin */
        timer_start(desk->clock, &desk->pause, PAUSE_MS);
    }
}

struct desk *desk_open(struct event_base *events, struct clock *clock, int fd,
                       const struct desk_service *service)
{
    struct desk *desk = malloc(sizeof(*desk));

    if (desk == NULL) {
        close(fd);
        return NULL;
    }
    *desk = (struct desk){.events = events,
                          .clock = clock,
                          .service = *service,
                          .fd = fd,
                          .pause.fire = on_pause_over};
    TAILQ_INIT(&desk->visits);
    desk->readable = event_new(events, fd, EV_READ | EV_PERSIST, on_connection, desk);
    if (desk->readable != NULL && event_add(desk->readable, NULL) == 0)
        return desk;
    desk_close(desk);
    return NULL;
}

void desk_close(struct desk *desk)
{
    if (desk == NULL)
        return;
    for (struct visit *visit = TAILQ_FIRST(&desk->visits), *next; visit != NULL; visit = next) {
        next = TAILQ_NEXT(visit, link);
        end_visit(visit);
    }
    timer_stop(desk->clock, &desk->pause);
    if (desk->readable != NULL)
        event_free(desk->readable);
    close(desk->fd);
    free(desk);
}
