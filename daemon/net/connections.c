#include "net/connections.h"

#include <event2/buffer.h>
#include <event2/bufferevent.h>
#include <event2/event.h>
#include <stdlib.h>
#include <sys/queue.h>
#include <unistd.h>

#include "auth/mac.h"
#include "base/container.h"
#include "base/random.h"
#include "base/table.h"
#include "sip/frame.h"

enum {
    OUTPUT_MAX = 128 * 1024,
    OUTPUT_BEFORE_PAUSE = 4096, /* with this much unsent, no more requests are read */
    LAST_ANSWERS_MS = 1000,
    KEPT_PER_OWNER = 16,
};

enum state {
    OPEN,
    PEER_DONE, /* it will send no more, but may be waiting for answers */
    ENDING,    /* its last answer is on the way, and what it sends is thrown away */
    BROKEN,    /* to be freed as soon as the loop is back in control */
};

struct connection {
    struct table_link link;
    struct table_link owner_link;       /* while it is kept */
    TAILQ_ENTRY(connection) expendable; /* while it is not */
    struct connections *all;
    struct bufferevent *stream;
    struct flow flow;
    struct sip_framer framer;
    struct timer timer;
    struct timer keep_timer; /* runs while it is kept */
    uint64_t owner;
    uint64_t last_message;
    enum state state;
    bool is_kept;
    bool in_message;
};

struct connections {
    struct event_base *events;
    struct clock *clock;
    struct limits_config limits;
    const struct receiver *receiver;
    struct mac *flow_hash;
    struct table by_flow;
    struct table by_owner;
    TAILQ_HEAD(, connection) expendable; /* oldest first */
};

static uint32_t hash_flow(struct connections *all, const struct flow *flow)
{
    char space[PACKED_FLOW_MAX];
    struct writer packed = WRITER_ON(space);
    uint32_t tag[MAC_SIZE / sizeof(uint32_t)] = {0};

    write_packed_flow(&packed, flow);
    mac_fields(all->flow_hash, &(slice){space, packed.len}, 1, (uint8_t *)tag);
    return tag[0];
}

static struct connection *find_usable(struct connections *all, const struct flow *flow)
{
    uint32_t hash = hash_flow(all, flow);
    struct table_link *link = NULL;

    while ((link = table_find(&all->by_flow, hash, link)) != NULL) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);

        if (flow_equal(&connection->flow, flow) &&
            (connection->state == OPEN || connection->state == PEER_DONE))
            return connection;
    }
    return NULL;
}

static void log_close(enum log_level level, const struct flow *flow, const char *why)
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

static void stop_keeping(struct connection *connection)
{
    struct connections *all = connection->all;

    if (!connection->is_kept)
        return;
    connection->is_kept = false;
    timer_stop(all->clock, &connection->keep_timer);
    table_remove(&all->by_owner, &connection->owner_link);
    TAILQ_INSERT_TAIL(&all->expendable, connection, expendable);
}

static void on_keep_timer(struct timer *timer)
{
    stop_keeping(CONTAINER_OF(timer, struct connection, keep_timer));
}

static void destroy(struct connection *connection)
{
    struct connections *all = connection->all;
    int fd = bufferevent_getfd(connection->stream);

    table_remove(&all->by_flow, &connection->link);
    stop_keeping(connection);
    TAILQ_REMOVE(&all->expendable, connection, expendable);
    timer_stop(all->clock, &connection->timer);
    /* libevent would close the descriptor only later, and whoever evicts needs it now. */
    bufferevent_setfd(connection->stream, -1);
    bufferevent_free(connection->stream);
    close(fd);
    free(connection);
}

/* A connection that is on its way out is the first to make room. */
static void wind_down(struct connection *connection, enum state state, uint64_t milliseconds)
{
    stop_keeping(connection);
    TAILQ_REMOVE(&connection->all->expendable, connection, expendable);
    TAILQ_INSERT_HEAD(&connection->all->expendable, connection, expendable);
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
    } else if (connection->state == OPEN) {
        log_close(LEVEL_DEBUG, &connection->flow, "silent for limits.idle_timeout");
    }
    destroy(connection);
}

static bool send_on(struct connection *connection, slice bytes)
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
        send_on(connection, SLICE("\r\n"));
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
    const struct limits_config *limits = &connection->all->limits;
    struct evbuffer *input = bufferevent_get_input(stream);
    size_t available = evbuffer_get_length(input);
    slice pending = {(const char *)evbuffer_pullup(input, -1), available};
    enum sip_frame frame;
    size_t length;

    if (pending.ptr == NULL && available > 0)
        wind_down(connection, BROKEN, 0);
    while (connection->state == OPEN &&
           (frame = sip_frame_next(&connection->framer, pending, limits->message_size, &length)) !=
               SIP_FRAME_INCOMPLETE) {
        handle_frame(connection, frame, slice_head(pending, length));
        pending = slice_skip(pending, length);
        connection->in_message = false;
    }
    evbuffer_drain(input, connection->state == OPEN ? available - pending.len : available);
    if (connection->state == OPEN &&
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

static void on_event(struct bufferevent *stream, short what, void *context)
{
    struct connection *connection = context;
    uint64_t quiet_for = clock_now(connection->all->clock) - connection->last_message;

    (void)stream;
    if ((what & BEV_EVENT_TIMEOUT) != 0)
        log_close(LEVEL_NOTICE, &connection->flow, "the peer does not read what we send");
    if ((what & BEV_EVENT_EOF) == 0 || (connection->state == OPEN && quiet_for >= LAST_ANSWERS_MS))
        destroy(connection);
    else if (connection->state == OPEN)
        wind_down(connection, PEER_DONE, LAST_ANSWERS_MS - quiet_for);
}

bool connections_evict(struct connections *all)
{
    struct connection *oldest = TAILQ_FIRST(&all->expendable);

    if (oldest == NULL)
        return false;
    if (oldest->state == OPEN)
        log_close(LEVEL_NOTICE, &oldest->flow, "it has no binding, and we need the room");
    destroy(oldest);
    return true;
}

void connections_adopt(struct connections *all, int fd, const struct flow *flow)
{
    const struct timeval write_timeout = {.tv_sec = all->limits.message_timeout};
    struct connection *connection = NULL;
    struct bufferevent *stream = NULL;

    if (all->by_flow.count >= all->limits.connections && !connections_evict(all)) {
        log_close(LEVEL_WARNING, flow, "limits.connections is reached");
    } else if ((connection = malloc(sizeof(*connection))) == NULL ||
               (stream = bufferevent_socket_new(all->events, fd, 0)) == NULL) {
        log_close(LEVEL_ERROR, flow, "out of memory");
    }
    if (stream == NULL) {
        free(connection);
        close(fd);
        return;
    }
    *connection = (struct connection){.all = all,
                                      .stream = stream,
                                      .flow = *flow,
                                      .timer.fire = on_timer,
                                      .keep_timer.fire = on_keep_timer};
    table_insert(&all->by_flow, &connection->link, hash_flow(all, flow));
    TAILQ_INSERT_TAIL(&all->expendable, connection, expendable);
    timer_start(all->clock, &connection->timer, UINT64_C(1000) * all->limits.idle_timeout);
    bufferevent_setcb(stream, on_readable, on_written, on_event, connection);
    bufferevent_set_timeouts(stream, NULL, &write_timeout);
    if (bufferevent_enable(stream, EV_READ) != 0)
        destroy(connection);
}

bool connections_send(struct connections *all, const struct flow *flow, slice bytes)
{
    struct connection *connection = find_usable(all, flow);

    return connection != NULL && send_on(connection, bytes);
}

/* Otherwise one stolen password could fill the table, and lock every other phone out. */
static void enforce_owner_limit(struct connections *all, uint64_t owner)
{
    struct connection *soonest = NULL;
    struct table_link *link = NULL;
    size_t count = 0;

    while ((link = table_find(&all->by_owner, (uint32_t)owner, link)) != NULL) {
        struct connection *kept = CONTAINER_OF(link, struct connection, owner_link);

        if (kept->owner != owner)
            continue;
        if (count++ == 0 || kept->keep_timer.deadline <= soonest->keep_timer.deadline)
            soonest = kept;
    }
    if (count >= KEPT_PER_OWNER)
        stop_keeping(soonest);
}

void connections_keep_open(struct connections *all, const struct flow *flow, uint64_t owner,
                           uint32_t seconds)
{
    struct connection *connection = find_usable(all, flow);
    uint64_t duration = UINT64_C(1000) * seconds;

    if (connection == NULL || connection->state != OPEN || seconds == 0)
        return;
    if (!connection->is_kept) {
        enforce_owner_limit(all, owner);
        TAILQ_REMOVE(&all->expendable, connection, expendable);
        table_insert(&all->by_owner, &connection->owner_link, (uint32_t)owner);
        connection->owner = owner;
        connection->is_kept = true;
    } else if (connection->keep_timer.deadline > clock_now(all->clock) + duration) {
        return;
    }
    timer_start(all->clock, &connection->keep_timer, duration);
}

struct connections *connections_new(struct event_base *events, struct clock *clock,
                                    const struct limits_config *limits,
                                    const struct receiver *receiver)
{
    struct connections *all = malloc(sizeof(*all));

    if (all == NULL)
        return NULL;
    *all = (struct connections){
        .events = events, .clock = clock, .limits = *limits, .receiver = receiver};
    TAILQ_INIT(&all->expendable);
    all->flow_hash = random_table_hash(random_system);
    if (all->flow_hash == NULL || !table_init(&all->by_flow) || !table_init(&all->by_owner)) {
        connections_free(all);
        return NULL;
    }
    return all;
}

static void destroy_link(struct table_link *link, void *unused)
{
    (void)unused;
    destroy(CONTAINER_OF(link, struct connection, link));
}

void connections_free(struct connections *all)
{
    if (all == NULL)
        return;
    table_visit(&all->by_flow, 0, SIZE_MAX, destroy_link, NULL);
    table_release(&all->by_flow);
    table_release(&all->by_owner);
    mac_free(all->flow_hash);
    free(all);
}
