#include <stdlib.h>
#include <unistd.h>

#include "base/container.h"
#include "base/keyed_hash.h"
#include "net/connection.h"
#include "net/socket.h"

enum { KEPT_PER_OWNER = 16 };

static uint32_t hash_flow(struct connections *all, const struct flow *flow)
{
    char space[PACKED_FLOW_MAX];
    struct writer packed = WRITER_ON(space);
    uint32_t tag[KEYED_HASH_SIZE / sizeof(uint32_t)];

    write_packed_flow(&packed, flow);
    keyed_hash(all->flow_hash, &(slice){space, packed.len}, 1, (uint8_t *)tag);
    return tag[0];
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

void connections_demote(struct connection *connection)
{
    stop_keeping(connection);
    TAILQ_REMOVE(&connection->all->expendable, connection, expendable);
    TAILQ_INSERT_HEAD(&connection->all->expendable, connection, expendable);
}

void connections_remove(struct connection *connection)
{
    stop_keeping(connection);
    TAILQ_REMOVE(&connection->all->expendable, connection, expendable);
    table_remove(&connection->all->by_flow, &connection->link);
}

bool connections_evict(struct connections *all)
{
    struct connection *oldest = TAILQ_FIRST(&all->expendable);

    /* A request that makes us dial must not free the connection that it is being read from. */
    if (oldest != NULL && oldest == all->reading)
        oldest = TAILQ_NEXT(oldest, expendable);
    if (oldest == NULL)
        return false;
    if (connection_is_alive(oldest))
        log_close(LEVEL_NOTICE, &oldest->flow, "it has no binding, and we need the room");
    connection_destroy(oldest);
    return true;
}

/* Takes ownership of `fd`. Returns NULL on failure. */
static struct connection *add(struct connections *all, int fd, const struct flow *flow)
{
    struct connection *connection = NULL;

    if (all->by_flow.count >= all->capacity && !connections_evict(all))
        log_close(LEVEL_WARNING, flow, "limits.connections is reached");
    else if ((connection = malloc(sizeof(*connection))) == NULL)
        log_close(LEVEL_ERROR, flow, "out of memory");
    if (connection == NULL) {
        close(fd);
        return NULL;
    }
    *connection = (struct connection){.all = all, .flow = *flow, .keep_timer.fire = on_keep_timer};
    table_insert(&all->by_flow, &connection->link, hash_flow(all, flow));
    TAILQ_INSERT_TAIL(&all->expendable, connection, expendable);
    if (connection_start(connection, fd))
        return connection;
    log_close(LEVEL_ERROR, flow, "out of memory");
    connection_destroy(connection);
    return NULL;
}

void connections_adopt(struct connections *all, int fd, const struct flow *flow)
{
    add(all, fd, flow);
}

/* A peer that has finished sending can still be answered. One that we can dial is dialed anew. */
static struct connection *find_usable(struct connections *all, const struct flow *flow)
{
    uint32_t hash = hash_flow(all, flow);
    struct table_link *link = NULL;
    struct connection *finished = NULL;

    while ((link = table_find(&all->by_flow, hash, link)) != NULL) {
        struct connection *connection = CONTAINER_OF(link, struct connection, link);

        if (!flow_equal(&connection->flow, flow))
            continue;
        if (connection_is_alive(connection))
            return connection;
        if (connection->state == PEER_DONE && !flow->is_dialed)
            finished = connection;
    }
    return finished;
}

bool connections_has(struct connections *all, const struct flow *flow)
{
    const struct connection *connection = find_usable(all, flow);

    return connection != NULL && connection_is_alive(connection);
}

/* A phone has no certificate that we could check, and a browser cannot be dialed at all. */
static bool may_dial(const struct connections *all, const struct flow *flow)
{
    return flow->is_dialed &&
           (flow->transport == TRANSPORT_TCP ||
            (flow->transport == TRANSPORT_TLS &&
             all->receiver->server_name(all->receiver->context, &flow->peer) != NULL));
}

bool connections_send(struct connections *all, const struct flow *flow, slice bytes)
{
    struct connection *connection = find_usable(all, flow);
    int fd;

    if (connection == NULL && may_dial(all, flow) && (fd = socket_dial(flow)) >= 0)
        connection = add(all, fd, flow);
    return connection != NULL && connection_send(connection, bytes);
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

    if (connection == NULL || !connection_is_alive(connection) || seconds == 0)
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
                                    const struct config *config, struct certificates **certificates,
                                    size_t capacity, const struct receiver *receiver)
{
    struct connections *all = malloc(sizeof(*all));

    if (all == NULL)
        return NULL;
    *all = (struct connections){.events = events,
                                .clock = clock,
                                .config = config,
                                .certificates = certificates,
                                .capacity = capacity,
                                .receiver = receiver};
    TAILQ_INIT(&all->expendable);
    TAILQ_INIT(&all->handshakes);
    TAILQ_INIT(&all->under_way);
    all->flow_hash = hash_key_new(random_system);
    if (all->flow_hash == NULL || !table_init(&all->by_flow) || !table_init(&all->by_owner)) {
        connections_free(all);
        return NULL;
    }
    return all;
}

static void destroy_link(struct table_link *link, void *unused)
{
    (void)unused;
    connection_destroy(CONTAINER_OF(link, struct connection, link));
}

void connections_free(struct connections *all)
{
    if (all == NULL)
        return;
    all->receiver = NULL;
    timer_stop(all->clock, &all->next_handshakes);
    table_visit(&all->by_flow, 0, SIZE_MAX, destroy_link, NULL);
    table_release(&all->by_flow);
    table_release(&all->by_owner);
    hash_key_free(all->flow_hash);
    free(all);
}

size_t connections_count(const struct connections *all)
{
    return all->by_flow.count;
}
