#include "proxy/upstream.h"

#include <stdlib.h>

#include "base/container.h"
#include "sip/request.h"
#include "txn/client.h"

enum {
    ADDRESSES_PER_SERVER = 4,
    PEERS_MAX = SERVERS_MAX * ADDRESSES_PER_SERVER,
    REFRESH_MS = 60 * 1000,
    RETRY_MS = 5 * 1000
};

_Static_assert(PEERS_MAX <= 8 * sizeof(tried_set), "one bit for each peer");

/* One address of a server. */
struct peer {
    struct named_server *server; /* NULL while this slot is empty */
    struct flow flow;
    bool is_down;
    struct client_txn *probe;
    struct timer timer; /* for the probe's answer, or else until the next probe */
};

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
    const struct proxy_parts *parts;
    unsigned references;
    bool is_retired;
    struct address listener; /* its port is 0 for any */
    uint64_t probe_interval; /* milliseconds; 0 for no probes */
    size_t server_count;
    struct named_server servers[SERVERS_MAX];
    struct peer peers[PEERS_MAX];
};

static void set_health(struct peer *peer, const char *why_down)
{
    bool is_down = why_down != NULL;
    char text[ADDRESS_TEXT_SIZE];

    if (is_down == peer->is_down)
        return;
    peer->is_down = is_down;
    const struct log_field fields[] = {
        {"server", peer->server->uri.text},
        {"address", sipauth_text(address_text(&peer->flow.peer, text))},
        {"detail", sipauth_text(why_down)},
    };
    if (log_admit(LEVEL_WARNING))
        log_fields(LEVEL_WARNING, is_down ? "server_down" : "server_up", fields, COUNT_OF(fields));
}

static void on_probe_response(void *context, struct message *response)
{
    if (response->sip.status >= 200)
        set_health(context, response->sip.status == 503 ? "it answers 503" : NULL);
}

static void on_probe_ended(void *context, enum client_end end)
{
    struct peer *peer = context;
    const struct upstream *upstream = peer->server->upstream;

    if (end != CLIENT_ANSWERED)
        set_health(peer, end == CLIENT_TIMED_OUT ? "it does not answer" : "cannot connect or send");
    peer->probe = NULL;
    timer_start(upstream->parts->clock, &peer->timer, upstream->probe_interval);
}

static void write_probe(struct writer *out, const struct peer *peer, const struct branch_id *id)
{
    const struct config *config = peer->server->upstream->parts->config;
    const struct sip_uri target = {
        .scheme = SIP_SCHEME_SIP, .host = peer->server->uri.host, .port = peer->server->uri.port};

    write_request_line(out, SLICE("OPTIONS"), &target);
    write_via_start(out, config, &peer->flow);
    write_branch(out, SLICE(""), id);
    write_literal(out, "\r\nFrom: <sip:sipauthd@");
    write_own_address(out, config, &peer->flow);
    write_literal(out, ">;tag=");
    write_hex(out, id->bytes, 4);
    write_literal(out, "\r\nTo: <");
    write_request_uri(out, &target);
    write_literal(out, ">\r\nCall-ID: ");
    write_hex(out, id->bytes, sizeof(id->bytes));
    write_literal(out, "\r\nCSeq: 1 OPTIONS\r\n");
    write_number_header(out, "Max-Forwards", SIP_INITIAL_MAX_FORWARDS);
    write_body(out, SLICE(""));
}

static void on_peer_timer(struct timer *timer)
{
    struct peer *peer = CONTAINER_OF(timer, struct peer, timer);
    const struct upstream *upstream = peer->server->upstream;
    const struct proxy_parts *parts = upstream->parts;
    char space[2048];
    struct writer probe = WRITER_ON(space);
    struct branch_id id;

    if (peer->probe != NULL) {
        client_txn_drop(peer->probe);
        on_probe_ended(peer, CLIENT_TIMED_OUT);
        return;
    }
    if (branch_id_new(parts->txns, &id)) {
        write_probe(&probe, peer, &id);
        if (!probe.overflowed)
            peer->probe = client_txn_start(
                parts->txns, &peer->flow, SIP_OPTIONS, &id, writer_text(&probe),
                &(struct client_listener){on_probe_response, on_probe_ended, peer});
    }
    timer_start(parts->clock, timer, UINT64_C(1000) * parts->config->pbx.timeout);
}

static void stop_probing(struct peer *peer)
{
    if (peer->server == NULL)
        return;
    if (peer->probe != NULL)
        client_txn_drop(peer->probe);
    timer_stop(peer->server->upstream->parts->clock, &peer->timer);
    peer->probe = NULL;
}

/* Returns whether the server has this address now. */
static bool add_address(struct named_server *server, struct address address)
{
    const struct upstream *upstream = server->upstream;
    const struct proxy_parts *parts = upstream->parts;
    struct peer *place = NULL;
    struct flow flow;

    address.port = server->uri.port;
    if (!parts->sender.route(parts->sender.context,
                             &(struct endpoint){server->uri.transport, address},
                             upstream->listener.port != 0 ? &upstream->listener : NULL, &flow) ||
        config_listens_at(parts->config, &flow, &address))
        return false;
    for (struct peer *peer = server->peers; peer < server->peers + ADDRESSES_PER_SERVER; peer++) {
        if (peer->server != NULL && address_equal(&peer->flow.peer, &address)) {
            peer->flow = flow;
            return true;
        }
        if (peer->server == NULL && place == NULL)
            place = peer;
    }
    if (place == NULL)
        return false;
    *place = (struct peer){.server = server, .flow = flow, .timer.fire = on_peer_timer};
    if (upstream->probe_interval > 0)
        timer_start(parts->clock, &place->timer, 0);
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

/* After a failure the old addresses stay: a name server that is down should not take calls with it.
 */
static void on_resolved(void *context, const struct address *addresses, size_t count)
{
    struct named_server *server = context;
    bool is_reachable = false;

    for (size_t i = 0; count > 0 && i < ADDRESSES_PER_SERVER; i++) {
        if (is_among(&server->peers[i].flow.peer, addresses, count))
            continue;
        stop_probing(&server->peers[i]);
        server->peers[i] = (struct peer){0};
    }
    for (size_t i = 0; i < count; i++)
        is_reachable |= add_address(server, addresses[i]);
    if (!is_reachable && !server->is_failing)
        log_detail(LEVEL_WARNING, "server_unreachable", "%s: %s", server->uri.text.ptr,
                   count == 0 ? "the name does not resolve"
                              : "no listener can reach it, or it is sipauthd itself");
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

static struct address listener_for(const struct pbx_config *pbx, bool is_pbx)
{
    return is_pbx ? pbx->listener.address : (struct address){0};
}

static uint64_t probe_interval_for(const struct pbx_config *pbx, bool is_pbx)
{
    return is_pbx ? UINT64_C(1000) * pbx->probe_interval : 0;
}

bool upstream_is_for(const struct upstream *upstream, const server_list *servers, bool is_pbx)
{
    const struct pbx_config *pbx = &upstream->parts->config->pbx;
    struct address listener = listener_for(pbx, is_pbx);

    for (size_t i = 0; i < servers->count && i < upstream->server_count; i++) {
        if (!slice_equal(servers->items[i].text, upstream->servers[i].uri.text))
            return false;
    }
    return servers->count == upstream->server_count &&
           address_equal(&listener, &upstream->listener) &&
           probe_interval_for(pbx, is_pbx) == upstream->probe_interval;
}

static void copy_uri(struct named_server *server, const struct server_uri *uri)
{
    slice_to_string(uri->text, server->text, sizeof(server->text));
    slice_to_string(uri->host, server->host, sizeof(server->host));
    server->uri = (struct server_uri){sipauth_text(server->text), sipauth_text(server->host),
                                      uri->port, uri->transport};
}

/* Or a PBX with a name would be a stranger, in the middle of its calls, until DNS has answered. */
static void inherit_addresses(struct named_server *server, const struct upstream *old)
{
    for (size_t i = 0; old != NULL && i < PEERS_MAX; i++) {
        const struct peer *peer = &old->peers[i];

        if (peer->server != NULL && slice_equal(peer->server->uri.text, server->uri.text))
            add_address(server, peer->flow.peer);
    }
}

struct upstream *upstream_new(const struct proxy_parts *parts, const server_list *servers,
                              bool is_pbx, const struct upstream *old)
{
    const struct pbx_config *pbx = &parts->config->pbx;
    struct upstream *upstream = calloc(1, sizeof(*upstream));

    if (upstream == NULL)
        return NULL;
    upstream->parts = parts;
    upstream->references = 1;
    upstream->listener = listener_for(pbx, is_pbx);
    upstream->probe_interval = probe_interval_for(pbx, is_pbx);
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
    if (upstream != NULL && --upstream->references == 0)
        free(upstream);
}

void upstream_retire(struct upstream *upstream)
{
    if (upstream == NULL)
        return;
    upstream->is_retired = true;
    upstream->probe_interval = 0;
    for (size_t i = 0; i < PEERS_MAX; i++)
        stop_probing(&upstream->peers[i]);
    for (size_t i = 0; i < upstream->server_count; i++)
        timer_stop(upstream->parts->clock, &upstream->servers[i].refresh);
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
                visit(&(struct server_health){server->uri.text, &peer->flow.peer, !peer->is_down},
                      context);
        }
        if (!has_address)
            visit(&(struct server_health){server->uri.text, NULL, false}, context);
    }
}

static size_t peer_count(const struct upstream *upstream)
{
    return upstream->server_count * ADDRESSES_PER_SERVER;
}

/* One that is down is still tried, last: its probes may be all that fails. PEERS_MAX if none. */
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

static bool is_at(const struct peer *peer, const struct address *address)
{
    return peer->server != NULL && address_equal(&peer->flow.peer, address);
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
            return upstream->peers[i].server->host;
    }
    return NULL;
}

void upstream_note_silence(struct upstream *upstream, const struct address *address)
{
    for (size_t i = 0; upstream->probe_interval > 0 && i < peer_count(upstream); i++) {
        if (is_at(&upstream->peers[i], address) && upstream->peers[i].probe == NULL)
            timer_start(upstream->parts->clock, &upstream->peers[i].timer, 0);
    }
}
