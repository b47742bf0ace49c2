#include "net/acceptor.h"

#include <errno.h>
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/container.h"
#include "net/socket.h"

enum { ACCEPTS_PER_TURN = 32, PAUSE_MS = 250 };

struct acceptor {
    int fd;
    enum transport transport;
    struct event *readable;
    struct clock *clock;
    struct timer pause;
    struct connections *connections;
};

static void on_pause_over(struct timer *timer)
{
    struct acceptor *acceptor = CONTAINER_OF(timer, struct acceptor, pause);

    if (event_add(acceptor->readable, NULL) != 0)
        timer_start(acceptor->clock, timer, PAUSE_MS);
}

/* The connection stays in the kernel's queue, so without a pause the loop would spin on it. */
static void handle_shortage(struct acceptor *acceptor, int problem)
{
    if (connections_evict(acceptor->connections))
        return;
    log_detail(LEVEL_ERROR, "accept_failed", "%s", strerror(problem));
    event_del(acceptor->readable);
    timer_start(acceptor->clock, &acceptor->pause, PAUSE_MS);
}

static void adopt(struct acceptor *acceptor, int fd, const union socket_address *peer)
{
    union socket_address local = {0};
    socklen_t size = sizeof(local);

    if (getsockname(fd, &local.any, &size) != 0 || !socket_prepare_stream(fd)) {
        close(fd);
        return;
    }
    connections_adopt(acceptor->connections, fd,
                      &(struct flow){.transport = acceptor->transport,
                                     .local = address_from_socket(&local),
                                     .peer = address_from_socket(peer)});
}

static void on_readable(evutil_socket_t listener, short what, void *context)
{
    (void)what;
    for (int turn = 0; turn < ACCEPTS_PER_TURN; turn++) {
        union socket_address peer = {0};
        socklen_t size = sizeof(peer);
        int fd = accept4(listener, &peer.any, &size, SOCK_NONBLOCK | SOCK_CLOEXEC);

        if (fd >= 0) {
            adopt(context, fd, &peer);
            continue;
        }
        /* Only the first turn is sure to have a connection waiting. */
        if (turn == 0 &&
            (errno == EMFILE || errno == ENFILE || errno == ENOBUFS || errno == ENOMEM))
            handle_shortage(context, errno);
        return;
    }
}

struct acceptor *acceptor_new(struct event_base *events, struct clock *clock, int fd,
                              enum transport transport, struct connections *connections)
{
    struct acceptor *acceptor = malloc(sizeof(*acceptor));

    if (acceptor == NULL) {
        close(fd);
        return NULL;
    }
    *acceptor = (struct acceptor){
        .fd = fd,
        .transport = transport,
        .readable = event_new(events, fd, EV_READ | EV_PERSIST, on_readable, acceptor),
        .clock = clock,
        .pause.fire = on_pause_over,
        .connections = connections,
    };
    if (acceptor->readable == NULL || event_add(acceptor->readable, NULL) != 0) {
        acceptor_free(acceptor);
        return NULL;
    }
    return acceptor;
}

void acceptor_free(struct acceptor *acceptor)
{
    timer_stop(acceptor->clock, &acceptor->pause);
    if (acceptor->readable != NULL)
        event_free(acceptor->readable);
    close(acceptor->fd);
    free(acceptor);
}
