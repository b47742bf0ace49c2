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

enum {
    REQUEST_MAX = 8192,
    CONNECTIONS_MAX = 16,
    CONNECTION_TIMEOUT_MS = 10 * 1000,
    PAUSE_MS = 100
};

struct admin_connection {
    TAILQ_ENTRY(admin_connection) link;
    struct admin_server *server;
    struct bufferevent *stream;
    struct timer deadline;
    bool has_asked;
};

struct admin_server {
    struct event_base *events;
    struct clock *clock;
    struct admin_service service;
    int fd;
    struct event *readable;
    struct timer pause;
    TAILQ_HEAD(, admin_connection) connections; /* oldest first */
    size_t connection_count;
};

static void end_connection(struct admin_connection *connection)
{
    TAILQ_REMOVE(&connection->server->connections, connection, link);
    connection->server->connection_count--;
    timer_stop(connection->server->clock, &connection->deadline);
    bufferevent_free(connection->stream);
    free(connection);
}

static void on_deadline(struct timer *timer)
{
    end_connection(CONTAINER_OF(timer, struct admin_connection, deadline));
}

static void on_sent(struct bufferevent *stream, void *connection)
{
    (void)stream;
    end_connection(connection);
}

static void on_event(struct bufferevent *stream, short what, void *connection)
{
    (void)stream;
    (void)what;
    end_connection(connection);
}

void admin_reply(struct admin_connection *connection, slice head, slice body)
{
    timer_start(connection->server->clock, &connection->deadline, CONNECTION_TIMEOUT_MS);
    bufferevent_setcb(connection->stream, NULL, on_sent, on_event, connection);
    if (bufferevent_write(connection->stream, head.ptr, head.len) != 0 ||
        (body.len > 0 && bufferevent_write(connection->stream, body.ptr, body.len) != 0) ||
        bufferevent_enable(connection->stream, EV_WRITE) != 0)
        timer_start(connection->server->clock, &connection->deadline, 0);
}

/* A connection that is being served has no timer and no events, so nothing ends it before its
 * reply. */
static void on_request_bytes(struct bufferevent *stream, void *context)
{
    struct admin_connection *connection = context;
    struct evbuffer *input = bufferevent_get_input(stream);
    size_t size = evbuffer_get_length(input);
    const char *bytes = (const char *)evbuffer_pullup(input, -1);
    const char *end =
        bytes == NULL ? NULL : memmem(bytes, size, EMPTY_LINE, sizeof(EMPTY_LINE) - 1);

    if (end == NULL) {
        if (size >= REQUEST_MAX)
            end_connection(connection);
        return;
    }
    connection->has_asked = true;
    timer_stop(connection->server->clock, &connection->deadline);
    bufferevent_disable(stream, EV_READ | EV_WRITE);
    connection->server->service.serve(connection->server->service.context, connection,
                                      slice_between(bytes, end + 2));
}

/* Those who hold a connection and say nothing must not keep out one who would ask. */
static bool make_room(struct admin_server *server)
{
    struct admin_connection *connection = TAILQ_FIRST(&server->connections);

    if (server->connection_count < CONNECTIONS_MAX)
        return true;
    while (connection != NULL && connection->has_asked)
        connection = TAILQ_NEXT(connection, link);
    if (connection == NULL)
        return false;
    end_connection(connection);
    return true;
}

static void begin_connection(struct admin_server *server, int fd)
{
    bool is_admitted =
        (server->service.admit == NULL || server->service.admit(fd)) && make_room(server);
    struct admin_connection *connection =
        is_admitted && event_reserve_fill() ? malloc(sizeof(*connection)) : NULL;
    struct bufferevent *stream =
        connection == NULL ? NULL
                           : bufferevent_socket_new(server->events, fd, BEV_OPT_CLOSE_ON_FREE);

    if (stream == NULL) {
        free(connection);
        close(fd);
        return;
    }
    *connection =
        (struct admin_connection){.server = server, .stream = stream, .deadline.fire = on_deadline};
    TAILQ_INSERT_TAIL(&server->connections, connection, link);
    server->connection_count++;
    bufferevent_setcb(stream, on_request_bytes, NULL, on_event, connection);
    bufferevent_setwatermark(stream, EV_READ, 0, REQUEST_MAX);
    timer_start(server->clock, &connection->deadline,
                bufferevent_enable(stream, EV_READ) == 0 ? CONNECTION_TIMEOUT_MS : 0);
}

static void on_pause_over(struct timer *timer)
{
    struct admin_server *server = CONTAINER_OF(timer, struct admin_server, pause);

    if (event_add(server->readable, NULL) != 0)
        timer_start(server->clock, timer, PAUSE_MS);
}

static void on_connection(evutil_socket_t listener, short what, void *context)
{
    struct admin_server *server = context;
    int fd = accept4(listener, NULL, NULL, SOCK_NONBLOCK | SOCK_CLOEXEC);

    (void)what;
    if (fd >= 0) {
        begin_connection(server, fd);
    } else if (errno != EAGAIN && errno != ECONNABORTED) {
        event_del(server->readable); /* out of descriptors: without a pause the loop would spin */
        timer_start(server->clock, &server->pause, PAUSE_MS);
    }
}

struct admin_server *admin_server_open(struct event_base *events, struct clock *clock, int fd,
                                       const struct admin_service *service)
{
    struct admin_server *server = malloc(sizeof(*server));

    if (server == NULL) {
        close(fd);
        return NULL;
    }
    *server = (struct admin_server){.events = events,
                                    .clock = clock,
                                    .service = *service,
                                    .fd = fd,
                                    .pause.fire = on_pause_over};
    TAILQ_INIT(&server->connections);
    server->readable = event_new(events, fd, EV_READ | EV_PERSIST, on_connection, server);
    if (server->readable != NULL && event_add(server->readable, NULL) == 0)
        return server;
    admin_server_close(server);
    return NULL;
}

void admin_server_close(struct admin_server *server)
{
    if (server == NULL)
        return;
    for (struct admin_connection *connection = TAILQ_FIRST(&server->connections), *next;
         connection != NULL; connection = next) {
        next = TAILQ_NEXT(connection, link);
        end_connection(connection);
    }
    timer_stop(server->clock, &server->pause);
    if (server->readable != NULL)
        event_free(server->readable);
    close(server->fd);
    free(server);
}
