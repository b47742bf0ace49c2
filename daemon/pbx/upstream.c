#include "pbx/upstream.h"

#include <stdlib.h>

#include "base/container.h"

enum {
    ADDRESSES_PER_SERVER = 4,
    PEERS_MAX = SERVERS_MAX * ADDRESSES_PER_SERVER,
    REFRESH_MS = 60 * 1000,
    RETRY_MS = 5 * 1000
};

_Static_assert(PEERS_MAX <= 8 * sizeof(tried_set), "one bit for each peer");

struct named_server {
    struct upstream *upstream;
    struct server_uri uri; /* its text is below */
    char text[SERVER_TEXT_MAX + 1];
    char host[SERVER_TEXT_MAX + 1];
    struct peer *peers; /* its share of the upstream's */
    struct timer refresh;
    bool has_answer;
    bool is_failing;
};

struct upstream {
    const struct upstream_parts *parts;
    unsigned references;
    bool is_retired;
    struct address listener; /* its port is 0 for any */
    struct probing probing;
    struct queue queue;
    size_t server_count;
    struct named_server servers[SERVERS_MAX];
    struct peer peers[PEERS_MAX];
};

static bool is_at(const struct peer *peer, const struct address *address)
{
    return peer->server != NULL && address_equal(&peer->flow.peer, address);
}

/* Returns whether the server has this address now. */
static bool add_address(struct named_server *server, struct address address)
{
    const struct upstream *upstream = server->upstream;
    const struct upstream_parts *parts = upstream->parts;
    struct peer *place = NULL;
    struct flow flow;

    address.port = server->uri.port;
    if (!parts->sender.route(parts->sender.context,
                             &(struct endpoint){server->uri.transport, address},
                             upstream->listener.port != 0 ? &upstream->listener : NULL, &flow) ||
        config_listens_at(parts->config, &flow, &address))
        return false;
    for (struct peer *peer = server->peers; peer < server->peers + ADDRESSES_PER_SERVER; peer++) {
        if (is_at(peer, &address)) {
            peer->flow = flow;
            return true;
        }
        if (peer->server == NULL && place == NULL)
            place = peer;
    }
    if (place == NULL)
        return false;
    peer_init(place, parts, &server->uri, &flow, &server->upstream->probing);
    return true;
}

static bool is_among(const struct address *address, const struct address *addresses, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (address_same_ip(address, &addresses[i]))
            return true;
    }
    return false;
}

bool upstream_is_down(const struct upstream *upstream)
{
    return upstream->queue.is_paused;
}

static void on_health_changed(struct probing *probing)
{
    struct upstream *upstream = CONTAINER_OF(probing, struct upstream, probing);
    size_t count = 0;
    size_t down = 0;

    for (size_t i = 0; i < PEERS_MAX; i++) {
        count += upstream->peers[i].server != NULL;
        down += upstream->peers[i].is_down;
    }
    queue_pause(&upstream->queue, count > 0 && down == count);
}

/* After a failure the old addresses stay, so that calls outlast a name server that is down. */
static void on_resolved(void *context, const struct address *addresses, size_t count)
{
    struct named_server *server = context;
    bool is_reachable = false;

    for (size_t i = 0; count > 0 && i < ADDRESSES_PER_SERVER; i++) {
        if (is_among(&server->peers[i].flow.peer, addresses, count))
            continue;
        peer_stop_probing(&server->peers[i]);
        server->peers[i] = (struct peer){0};
    }
    for (size_t i = 0; i < count; i++)
        is_reachable |= add_address(server, addresses[i]);
    if (!is_reachable && !server->is_failing)
        log_detail(LEVEL_WARNING, "server_unreachable", "%s: %s", server->uri.text.ptr,
                   count == 0 ? "the name does not resolve"
                              : "no listener can reach it, or it is sipauthd itself");
    on_health_changed(&server->upstream->probing);
    server->has_answer = true;
    server->is_failing = !is_reachable;
    timer_start(server->upstream->parts->clock, &server->refresh,
                is_reachable ? REFRESH_MS : RETRY_MS);
}

/* The resolver cannot be called off, so a retired upstream is freed only once it has answered. */
static void on_name_answer(void *context, const struct address *addresses, size_t count)
{
    struct named_server *server = context;

    server->has_answer = true;
    if (!server->upstream->is_retired)
        on_resolved(server, addresses, count);
    upstream_release(server->upstream);
}

static void on_refresh(struct timer *timer)
{
    struct named_server *server = CONTAINER_OF(timer, struct named_server, refresh);
    const struct sender *sender = &server->upstream->parts->sender;
    struct address address;

    if (address_parse_ip(server->uri.host, &address)) {
        on_resolved(server, &address, 1);
        return;
    }
    upstream_hold(server->upstream);
    sender->resolve(sender->context, server->uri.host.ptr, on_name_answer, server);
}

/* A route's servers are reached from any listener, and not probed. */
static const struct pbx_config *settings_of(const struct pbx_config *pbx)
{
    static const struct pbx_config OF_ROUTE = {0};

    return pbx != NULL ? pbx : &OF_ROUTE;
}

bool upstream_is_for(const struct upstream *upstream, const server_list *servers,
                     const struct pbx_config *pbx)
{
    for (size_t i = 0; i < servers->count && i < upstream->server_count; i++) {
        if (!slice_equal(servers->items[i].text, upstream->servers[i].uri.text))
            return false;
    }
    return servers->count == upstream->server_count &&
           address_equal(&settings_of(pbx)->listener.address, &upstream->listener) &&
           UINT64_C(1000) * settings_of(pbx)->probe_interval == upstream->probing.interval;
}

void upstream_configure(struct upstream *upstream, const struct pbx_config *pbx)
{
    upstream->probing.timeout = upstream->queue.timeout = UINT64_C(1000) * pbx->timeout;
    upstream->queue.max_pending = pbx->max_pending;
    if (upstream->probing.needs_user && pbx->mode != REGISTER_LOGIN)
        upstream_probe_as(upstream, SLICE(""));
    upstream->probing.needs_user = pbx->mode == REGISTER_LOGIN;
}

void upstream_probe_as(struct upstream *upstream, slice user)
{
    slice_to_string(user, upstream->probing.user, sizeof(upstream->probing.user));
    for (struct peer *peer = upstream->peers; peer < upstream->peers + PEERS_MAX; peer++) {
        if (!timer_is_running(&peer->timer))
            peer_probe_now(peer);
    }
}

struct queue *upstream_queue(struct upstream *upstream)
{
    return &upstream->queue;
}

static void copy_uri(struct named_server *server, const struct server_uri *uri)
{
    slice_to_string(uri->text, server->text, sizeof(server->text));
    slice_to_string(uri->host, server->host, sizeof(server->host));
    server->uri = (struct server_uri){sipauth_text(server->text), sipauth_text(server->host),
                                      uri->port, uri->transport};
}

/* Otherwise a PBX with a name would be a stranger, in mid-call, until DNS has answered. */
static void inherit_addresses(struct named_server *server, const struct upstream *old)
{
    for (size_t i = 0; old != NULL && i < PEERS_MAX; i++) {
        const struct peer *peer = &old->peers[i];

        if (peer->server != NULL && slice_equal(peer->server->text, server->uri.text))
            add_address(server, peer->flow.peer);
    }
}

struct upstream *upstream_new(const struct upstream_parts *parts, const server_list *servers,
                              const struct pbx_config *pbx, const struct upstream *old)
{
    struct upstream *upstream = calloc(1, sizeof(*upstream));

    if (upstream == NULL || !queue_init(&upstream->queue, parts->clock)) {
        free(upstream);
        return NULL;
    }
    upstream->parts = parts;
    upstream->references = 1;
    upstream->listener = settings_of(pbx)->listener.address;
    upstream->probing.interval = UINT64_C(1000) * settings_of(pbx)->probe_interval;
    upstream->probing.changed = on_health_changed;
    upstream->server_count = servers->count;
    for (size_t i = 0; i < servers->count; i++) {
        upstream->servers[i] = (struct named_server){
            .upstream = upstream,
            .peers = &upstream->peers[i * ADDRESSES_PER_SERVER],
            .refresh.fire = on_refresh,
        };
        copy_uri(&upstream->servers[i], &servers->items[i]);
        inherit_addresses(&upstream->servers[i], old);
        on_refresh(&upstream->servers[i].refresh);
    }
    return upstream;
}

struct upstream *upstream_hold(struct upstream *upstream)
{
    upstream->references++;
    return upstream;
}

void upstream_release(struct upstream *upstream)
{
    if (upstream == NULL || --upstream->references > 0)
        return;
    queue_release(&upstream->queue);
    free(upstream);
}

void upstream_retire(struct upstream *upstream)
{
    if (upstream == NULL)
        return;
    upstream->is_retired = true;
    for (size_t i = 0; i < PEERS_MAX; i++)
        peer_stop_probing(&upstream->peers[i]);
    for (size_t i = 0; i < upstream->server_count; i++)
        timer_stop(upstream->parts->clock, &upstream->servers[i].refresh);
    queue_pause(&upstream->queue, false); /* no probe is left to do that */
    upstream_release(upstream);
}

void upstream_visit(const struct upstream *upstream, server_visitor *visit, void *context)
{
    for (size_t i = 0; i < upstream->server_count; i++) {
        const struct named_server *server = &upstream->servers[i];
        bool has_address = false;

        for (const struct peer *peer = server->peers; peer < server->peers + ADDRESSES_PER_SERVER;
             peer++) {
            has_address |= peer->server != NULL;
            if (peer->server != NULL)
                visit(&(struct server_health){server->uri.text, &peer->flow.peer, !peer->is_down,
                                              peer},
                      context);
        }
        if (!has_address)
            visit(&(struct server_health){server->uri.text, NULL, false, NULL}, context);
    }
}

static size_t peer_count(const struct upstream *upstream)
{
    return upstream->server_count * ADDRESSES_PER_SERVER;
}

/* One that is down is tried last: its probes may be all that fails. PEERS_MAX if none. */
static size_t best_untried(const struct upstream *upstream, tried_set tried)
{
    size_t first_down = PEERS_MAX;

    for (size_t i = 0; i < peer_count(upstream); i++) {
        if (upstream->peers[i].server == NULL || (tried >> i & 1) != 0)
            continue;
        if (!upstream->peers[i].is_down)
            return i;
        if (first_down == PEERS_MAX)
            first_down = i;
    }
    return first_down;
}

bool upstream_has_next(const struct upstream *upstream, tried_set tried)
{
    return best_untried(upstream, tried) < PEERS_MAX;
}

bool upstream_next(const struct upstream *upstream, tried_set *tried, struct hop *hop)
{
    size_t best = best_untried(upstream, *tried);

    if (best >= PEERS_MAX)
        return false;
    const struct flow *flow = &upstream->peers[best].flow;
    *tried |= UINT32_C(1) << best;
    *hop = hop_toward(flow, flow->peer.port, NULL);
    return true;
}

bool upstream_is_resolving(const struct upstream *upstream)
{
    for (size_t i = 0; i < upstream->server_count; i++) {
        if (!upstream->servers[i].has_answer)
            return true;
    }
    return false;
}

bool upstream_has_address(const struct upstream *upstream, const struct address *address)
{
    return upstream_has_flow(upstream, &(struct flow){.peer = *address, .is_dialed = true});
}

bool upstream_has_flow(const struct upstream *upstream, const struct flow *flow)
{
    for (size_t i = 0; i < peer_count(upstream); i++) {
        const struct peer *peer = &upstream->peers[i];

        if (is_at(peer, &flow->peer) &&
            (flow->is_dialed ||
             (flow->transport == peer->flow.transport && flow->transport != TRANSPORT_TLS)))
            return true;
    }
    return false;
}

const char *upstream_tls_name(const struct upstream *upstream, const struct address *address)
{
    for (size_t i = 0; upstream != NULL && i < peer_count(upstream); i++) {
        if (is_at(&upstream->peers[i], address) &&
            upstream->peers[i].flow.transport == TRANSPORT_TLS)
            return upstream->peers[i].server->host.ptr;
    }
    return NULL;
}

void upstream_note_timeout(struct upstream *upstream, const struct address *address)
{
    for (size_t i = 0; i < peer_count(upstream); i++) {
        if (is_at(&upstream->peers[i], address))
            peer_probe_now(&upstream->peers[i]);
    }
}
