#include "net/connection.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/container.h"

enum {
    OUTPUT_MAX = 1024 * 1024,   /* a PBX has all its calls on one connection */
    OUTPUT_BEFORE_PAUSE = 4096, /* with this much unsent, no more is read from a stranger */
    LAST_ANSWERS_MS = 1000,
    CONNECT_TIMEOUT_MS = 2000,
};

void log_close(enum log_level level, const struct flow *flow, const char *why)
{
    char text[ADDRESS_TEXT_SIZE];

    if (!log_admit(level))
        return;
    const struct log_field fields[] = {
        {"source", sipauth_text(address_text(&flow->peer, text))},
        {"transport", sipauth_text(transport_name(flow->transport))},
        {"detail", sipauth_text(why)},
    };
    log_fields(level, "closed", fields, COUNT_OF(fields));
}

static void announce_end(const struct connection *connection)
{
    const struct receiver *receiver = connection->all->receiver;

    if (receiver != NULL && connection_is_alive(connection))
        receiver->closed(receiver->context, &connection->flow);
}

void connection_destroy(struct connection *connection)
{
    announce_end(connection);
    connections_remove(connection);
    timer_stop(connection->all->clock, &connection->timer);
    if (connection->stream != NULL) {
        int fd = bufferevent_getfd(connection->stream);

        /* libevent would close the descriptor only later, and whoever evicts needs it now. */
        bufferevent_setfd(connection->stream, -1);
        bufferevent_free(connection->stream);
        close(fd);
    }
    free(connection);
}

static void wind_down(struct connection *connection, enum connection_state state,
                      uint64_t milliseconds)
{
    announce_end(connection);
    connections_demote(connection);
    connection->state = state;
    timer_start(connection->all->clock, &connection->timer, milliseconds);
}

static void on_timer(struct timer *timer)
{
    struct connection *connection = CONTAINER_OF(timer, struct connection, timer);
    uint64_t now = clock_now(connection->all->clock);
    uint64_t kept_until = connection->keep_timer.deadline;

    if (connection->state == OPEN && connection->in_message) {
        log_close(LEVEL_NOTICE, &connection->flow, "a message took over limits.message_timeout");
    } else if (connection->state == OPEN && connection->is_kept && kept_until > now) {
        timer_start(connection->all->clock, timer, kept_until - now);
        return;
    } else if (connection->state == CONNECTING) {
        log_close(LEVEL_DEBUG, &connection->flow, "it took too long to connect");
    } else if (connection->state == OPEN) {
        log_close(LEVEL_DEBUG, &connection->flow, "silent for limits.idle_timeout");
    }
    connection_destroy(connection);
}

bool connection_send(struct connection *connection, slice bytes)
{
    size_t queued = evbuffer_get_length(bufferevent_get_output(connection->stream));

    if (queued + bytes.len <= OUTPUT_MAX &&
        bufferevent_write(connection->stream, bytes.ptr, bytes.len) == 0)
        return true;
    log_close(LEVEL_NOTICE, &connection->flow, "the peer does not read what we send");
    wind_down(connection, BROKEN, 0);
    return false;
}

static void on_written(struct bufferevent *stream, void *context)
{
    struct connection *connection = context;

    if (evbuffer_get_length(bufferevent_get_output(stream)) > 0)
        return;
    /* Closing with unread input would send a reset, which could destroy the answer on its way. */
    if (connection->state == ENDING)
        shutdown(bufferevent_getfd(stream), SHUT_WR);
    else if (connection->state == OPEN && bufferevent_enable(stream, EV_READ) != 0)
        wind_down(connection, BROKEN, 0);
}

static void handle_frame(struct connection *connection, enum sip_frame frame, slice bytes)
{
    struct connections *all = connection->all;

    if (frame == SIP_FRAME_PING) {
        connection_send(connection, SLICE("\r\n"));
    } else if (frame == SIP_FRAME_MESSAGE) {
        connection->last_message = clock_now(all->clock);
        receiver_deliver(all->receiver, &connection->flow, bytes, SIP_WELL_FORMED);
    } else if (frame != SIP_FRAME_LINE_END) {
        receiver_deliver(all->receiver, &connection->flow, bytes,
                         frame == SIP_FRAME_TOO_LARGE ? SIP_TOO_LARGE : SIP_MALFORMED);
        wind_down(connection, ENDING, LAST_ANSWERS_MS);
        on_written(connection->stream, connection);
    }
}

static void on_readable(struct bufferevent *stream, void *context)
{
    struct connection *connection = context;
    const struct limits_config *limits = connection->all->limits;
    struct evbuffer *input = bufferevent_get_input(stream);
    size_t available = evbuffer_get_length(input);
    slice pending = {(const char *)evbuffer_pullup(input, -1), available};
    enum sip_frame frame;
    size_t length;

    if (pending.ptr == NULL && available > 0)
        wind_down(connection, BROKEN, 0);
    connection->all->reading = connection;
    while (connection->state == OPEN &&
           (frame = sip_frame_next(&connection->framer, pending, limits->message_size, &length)) !=
               SIP_FRAME_INCOMPLETE) {
        handle_frame(connection, frame, slice_head(pending, length));
        pending = slice_skip(pending, length);
        connection->in_message = false;
    }
    connection->all->reading = NULL;
    evbuffer_drain(input, connection->state == OPEN ? available - pending.len : available);
    if (connection->state == OPEN && !connection->is_kept && !connection->flow.is_dialed &&
        evbuffer_get_length(bufferevent_get_output(stream)) > OUTPUT_BEFORE_PAUSE)
        bufferevent_disable(stream, EV_READ);
    /* More bytes of the same message do not buy more time. */
    if (connection->state != OPEN || connection->in_message)
        return;
    connection->in_message = pending.len > 0;
    timer_start(connection->all->clock, &connection->timer,
                UINT64_C(1000) *
                    (pending.len > 0 ? limits->message_timeout : limits->idle_timeout));
}

static void open_up(struct connection *connection)
{
    struct connections *all = connection->all;

    connection->state = OPEN;
    timer_start(all->clock, &connection->timer, UINT64_C(1000) * all->limits->idle_timeout);
    if (bufferevent_enable(connection->stream, EV_READ) != 0)
        wind_down(connection, BROKEN, 0);
}

static void on_event(struct bufferevent *stream, short what, void *context)
{
    struct connection *connection = context;
    uint64_t quiet_for = clock_now(connection->all->clock) - connection->last_message;

    (void)stream;
    if ((what & BEV_EVENT_CONNECTED) != 0) {
        if (connection->state == CONNECTING)
            open_up(connection);
        return;
    }
    if ((what & BEV_EVENT_TIMEOUT) != 0)
        log_close(LEVEL_NOTICE, &connection->flow, "the peer does not read what we send");
    if ((what & BEV_EVENT_EOF) == 0 || (connection->state == OPEN && quiet_for >= LAST_ANSWERS_MS))
        connection_destroy(connection);
    else if (connection->state == OPEN)
        wind_down(connection, PEER_DONE, LAST_ANSWERS_MS - quiet_for);
}

bool connection_start(struct connection *connection, int fd)
{
    struct connections *all = connection->all;
    const struct timeval write_timeout = {.tv_sec = all->limits->message_timeout};

    connection->timer.fire = on_timer;
    connection->stream = bufferevent_socket_new(all->events, fd, 0);
    if (connection->stream == NULL) {
        close(fd);
        return false;
    }
    bufferevent_setcb(connection->stream, on_readable, on_written, on_event, connection);
    bufferevent_set_timeouts(connection->stream, NULL, &write_timeout);
    if (!connection->flow.is_dialed) {
        open_up(connection);
        return true;
    }
    timer_start(all->clock, &connection->timer, CONNECT_TIMEOUT_MS);
    return bufferevent_socket_connect(connection->stream, NULL, 0) == 0;
}
