#include "net/connection.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/container.h"
#include "net/upgrade.h"
#include "net/websocket.h"

enum {
    OUTPUT_MAX = 1024 * 1024,   /* a PBX has all its calls on one connection */
    OUTPUT_BEFORE_PAUSE = 4096, /* with this much unsent, no more is read from a stranger */
    LAST_ANSWERS_MS = 1000,
    CONNECT_TIMEOUT_MS = 2000,
    TLS_CONNECT_TIMEOUT_MS = 4000,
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
    handshake_forget(connection);
    websocket_free(connection->websocket);
    if (connection->stream != NULL && transport_is_secure(connection->flow.transport)) {
        handshake_close(connection);
        bufferevent_free(connection->stream);
    } else if (connection->stream != NULL) {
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

static void restart_timer(struct connection *connection)
{
    const struct limits_config *limits = &connection->all->config->limits;
    bool is_unfinished = connection->in_message || connection->awaits_record;

    timer_start(connection->all->clock, &connection->timer,
                UINT64_C(1000) * (is_unfinished ? limits->message_timeout : limits->idle_timeout));
}

void connection_await_record(struct connection *connection)
{
    if (connection->state != OPEN || connection->in_message || connection->awaits_record)
        return;
    connection->awaits_record = true;
    restart_timer(connection);
}

static void on_timer(struct timer *timer)
{
    struct connection *connection = CONTAINER_OF(timer, struct connection, timer);
    uint64_t now = clock_now(connection->all->clock);
    uint64_t kept_until = connection->keep_timer.deadline;

    if (connection->state == OPEN &&
        (connection->in_message || handshake_is_in_record(connection))) {
        log_close(LEVEL_NOTICE, &connection->flow, "a message took over limits.message_timeout");
    } else if (connection->state == OPEN && connection->awaits_record) {
        connection->awaits_record = false; /* it held no data, but a ticket or the like */
        restart_timer(connection);
        return;
    } else if (connection->state == OPEN && connection->is_kept && kept_until > now) {
        timer_start(connection->all->clock, timer, kept_until - now);
        return;
    } else if (connection->state == GREETING) {
        log_close(LEVEL_NOTICE, &connection->flow,
                  "its handshake took over limits.message_timeout");
    } else if (connection->state == CONNECTING) {
        log_close(transport_is_secure(connection->flow.transport) ? LEVEL_WARNING : LEVEL_DEBUG,
                  &connection->flow, "it took too long to connect");
    } else if (connection->state == OPEN) {
        log_close(LEVEL_DEBUG, &connection->flow, "silent for limits.idle_timeout");
    }
    connection_destroy(connection);
}

static size_t unsent(const struct connection *connection)
{
    return evbuffer_get_length(bufferevent_get_output(connection->stream));
}

static void give_up_sending(struct connection *connection)
{
    log_close(LEVEL_NOTICE, &connection->flow, "the peer does not read what we send");
    wind_down(connection, BROKEN, 0);
}

static bool check_server(struct connection *connection)
{
    if (handshake_is_for_its_server(connection))
        return true;
    log_close(LEVEL_WARNING, &connection->flow, "it was verified for another server's name");
    wind_down(connection, BROKEN, 0);
    return false;
}

bool connection_send(struct connection *connection, slice bytes)
{
    if (!check_server(connection))
        return false;
    if (unsent(connection) + bytes.len <= OUTPUT_MAX &&
        (connection->websocket != NULL
             ? websocket_send(connection->websocket, bytes)
             : bufferevent_write(connection->stream, bytes.ptr, bytes.len) == 0))
        return true;
    give_up_sending(connection);
    return false;
}

static void on_written(struct bufferevent *stream, void *context)
{
    struct connection *connection = context;

    if (unsent(connection) > 0)
        return;
    /* Closing with unread input would send a reset, which could destroy the answer on its way. */
    if (connection->state == ENDING) {
        handshake_close(connection);
        shutdown(bufferevent_getfd(stream), SHUT_WR);
    } else if (connection->state == OPEN && bufferevent_enable(stream, EV_READ) != 0) {
        wind_down(connection, BROKEN, 0);
    }
}

static void end_after_output(struct connection *connection)
{
    wind_down(connection, ENDING, LAST_ANSWERS_MS);
    on_written(connection->stream, connection);
}

static void handle_frame(struct connection *connection, enum sip_frame frame, slice bytes)
{
    struct connections *all = connection->all;

    connection->in_message = false;
    if (frame == SIP_FRAME_PING) {
        connection_send(connection, SLICE("\r\n"));
    } else if (frame == SIP_FRAME_MESSAGE) {
        connection->last_message = clock_now(all->clock);
        receiver_deliver(all->receiver, &connection->flow, bytes, SIP_WELL_FORMED);
    } else if (frame != SIP_FRAME_LINE_END) {
        receiver_deliver(all->receiver, &connection->flow, bytes,
                         frame == SIP_FRAME_TOO_LARGE ? SIP_TOO_LARGE : SIP_MALFORMED);
        end_after_output(connection);
    }
}

static void on_websocket_message(void *context, slice message)
{
    struct connection *connection = context;
    enum sip_frame if_blank =
        slice_equal(message, SLICE("\r\n\r\n")) ? SIP_FRAME_PING : SIP_FRAME_LINE_END;

    if (connection->state == OPEN)
        handle_frame(connection, slice_trim(message).len > 0 ? SIP_FRAME_MESSAGE : if_blank,
                     message);
}

static void read_upgrade(struct connection *connection, slice *pending)
{
    const struct config *config = connection->all->config;
    char space[UPGRADE_RESPONSE_MAX];
    struct writer response = WRITER_ON(space);
    struct upgrade upgrade;

    if (!upgrade_answer(*pending, &config->websocket, &response, &upgrade) ||
        !connection_send(connection, writer_text(&response)))
        return;
    *pending = slice_skip(*pending, upgrade.length);
    if (upgrade.refusal == NULL)
        connection->websocket =
            websocket_new(bufferevent_get_output(connection->stream), config->limits.message_size,
                          on_websocket_message, connection);
    if (connection->websocket != NULL) {
        connection->state = OPEN;
        return;
    }
    log_close(LEVEL_NOTICE, &connection->flow,
              upgrade.refusal != NULL ? upgrade.refusal : "out of memory");
    end_after_output(connection);
}

/* This and read_stream() consume what they can, and say whether a message is unfinished. */
static bool read_websocket(struct connection *connection, slice *pending)
{
    enum websocket_state state = websocket_receive(connection->websocket, *pending);

    *pending = slice_skip(*pending, pending->len);
    if (connection->state != OPEN)
        return false;
    if (state == WEBSOCKET_TOO_LARGE || state == WEBSOCKET_BROKEN)
        log_close(LEVEL_NOTICE, &connection->flow,
                  state == WEBSOCKET_BROKEN ? "a WebSocket frame is not valid"
                                            : "a message is larger than limits.message_size");
    if (state != WEBSOCKET_IDLE && state != WEBSOCKET_IN_MESSAGE)
        end_after_output(connection);
    else if (unsent(connection) > OUTPUT_MAX)
        give_up_sending(connection); /* of pongs */
    return state == WEBSOCKET_IN_MESSAGE;
}

static bool read_stream(struct connection *connection, slice *pending)
{
    size_t limit = connection->all->config->limits.message_size;
    enum sip_frame frame;
    size_t length;

    while (connection->state == OPEN &&
           (frame = sip_frame_next(&connection->framer, *pending, limit, &length)) !=
               SIP_FRAME_INCOMPLETE) {
        handle_frame(connection, frame, slice_head(*pending, length));
        *pending = slice_skip(*pending, length);
    }
    return pending->len > 0;
}

static void on_readable(struct bufferevent *stream, void *context)
{
    struct connection *connection = context;
    struct evbuffer *input = bufferevent_get_input(stream);
    size_t available = evbuffer_get_length(input);
    slice pending = {(const char *)evbuffer_pullup(input, -1), available};
    bool is_unfinished = false;

    if (pending.ptr == NULL && available > 0)
        wind_down(connection, BROKEN, 0);
    connection->all->reading = connection;
    if (connection->state == GREETING)
        read_upgrade(connection, &pending);
    if (connection->state == OPEN && check_server(connection))
        is_unfinished =
            (connection->websocket != NULL ? read_websocket : read_stream)(connection, &pending);
    connection->all->reading = NULL;
    evbuffer_drain(input, connection->state == OPEN || connection->state == GREETING
                              ? available - pending.len
                              : available);
    if (connection->state == OPEN && !connection->is_kept && !connection->flow.is_dialed &&
        unsent(connection) > OUTPUT_BEFORE_PAUSE)
        bufferevent_disable(stream, EV_READ);
    /* More bytes of the same message do not buy more time. */
    if (connection->state != OPEN || connection->in_message)
        return;
    connection->in_message = is_unfinished;
    connection->awaits_record = handshake_is_in_record(connection);
    restart_timer(connection);
}

/* The transport is up. A WebSocket has its own handshake still to come. */
static void start_reading(struct connection *connection)
{
    handshake_finish(connection);
    if (!transport_is_websocket(connection->flow.transport)) {
        connection->state = OPEN;
        restart_timer(connection);
    }
    if (bufferevent_enable(connection->stream, EV_READ) != 0)
        wind_down(connection, BROKEN, 0);
}

static void on_event(struct bufferevent *stream, short what, void *context)
{
    struct connection *connection = context;
    uint64_t quiet_for = clock_now(connection->all->clock) - connection->last_message;
    bool is_starting = connection->state == GREETING || connection->state == CONNECTING;

    (void)stream;
    if ((what & BEV_EVENT_CONNECTED) != 0) {
        if (is_starting)
            start_reading(connection);
        return;
    }
    if (is_starting || connection->state == OPEN)
        handshake_log_failure(connection);
    if (!is_starting && (what & BEV_EVENT_TIMEOUT) != 0)
        log_close(LEVEL_NOTICE, &connection->flow, "the peer does not read what we send");
    if (is_starting || (what & BEV_EVENT_EOF) == 0 ||
        (connection->state == OPEN && quiet_for >= LAST_ANSWERS_MS))
        connection_destroy(connection);
    else if (connection->state == OPEN)
        wind_down(connection, PEER_DONE, LAST_ANSWERS_MS - quiet_for);
}

bool connection_attach(struct connection *connection, struct bufferevent *stream)
{
    const struct timeval write_timeout = {.tv_sec =
                                              connection->all->config->limits.message_timeout};

    if (stream == NULL)
        return false;
    connection->stream = stream;
    bufferevent_setcb(stream, on_readable, on_written, on_event, connection);
    bufferevent_set_timeouts(stream, NULL, &write_timeout);
    return true;
}

bool connection_start(struct connection *connection, int fd)
{
    struct connections *all = connection->all;
    bool is_secure = transport_is_secure(connection->flow.transport);
    bool is_dialed = connection->flow.is_dialed;
    uint64_t dial_timeout = is_secure ? TLS_CONNECT_TIMEOUT_MS : CONNECT_TIMEOUT_MS;

    connection->state = is_dialed ? CONNECTING : GREETING;
    connection->timer.fire = on_timer;
    timer_start(all->clock, &connection->timer,
                is_dialed ? dial_timeout : UINT64_C(1000) * all->config->limits.message_timeout);
    if (is_secure)
        return is_dialed ? connection_attach(connection, handshake_dial(connection, fd))
                         : handshake_await(connection, fd);
    if (!connection_attach(connection, bufferevent_socket_new(all->events, fd, 0))) {
        close(fd);
        return false;
    }
    if (!is_dialed)
        start_reading(connection);
    return !is_dialed || bufferevent_socket_connect(connection->stream, NULL, 0) == 0;
}
