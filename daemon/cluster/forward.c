#include "cluster/forward.h"

#include <stdlib.h>

#include "base/cache.h"
#include "cluster/messages.h"

/* A branch is remembered for as long as its connection is kept. */
enum { BRANCHES_MAX = 65536, BRANCH_LIFETIME_MS = DIALED_KEEP_S * 1000 };

struct relay {
    struct sender net;
    struct store *store;
    uint32_t node;
    struct cache *branches; /* for each request that we sent for another node, that node */
    char scratch[NEWS_MAX];
};

struct relay *relay_new(const struct server_parts *parts)
{
    struct relay *relay = malloc(sizeof(*relay));

    if (relay == NULL)
        return NULL;
    relay->net = parts->sender;
    relay->store = parts->store;
    relay->node = store_node(parts->store);
    relay->branches = cache_new(parts->clock, parts->random, BRANCHES_MAX, sizeof(uint32_t));
    if (relay->branches != NULL)
        return relay;
    free(relay);
    return NULL;
}

void relay_free(struct relay *relay)
{
    if (relay != NULL)
        cache_free(relay->branches);
    free(relay);
}

static bool is_ours(const struct relay *relay, const struct flow *flow)
{
    return flow->node == 0 || flow->node == relay->node;
}

/* The network knows nothing of nodes. */
static struct flow for_net(const struct flow *flow)
{
    struct flow plain = *flow;

    plain.node = 0;
    return plain;
}

static bool tell(struct relay *relay, uint32_t node, enum news_kind kind, const struct flow *flow,
                 slice bytes)
{
    struct writer news = WRITER_ON(relay->scratch);

    write_big_endian(&news, kind, 1);
    write_packed_flow(&news, flow);
    write_slice(&news, bytes);
    return !news.overflowed && store_tell(relay->store, node, writer_text(&news), false);
}

static bool route(void *context, const struct endpoint *server, const struct address *listener,
                  struct flow *flow)
{
    const struct relay *relay = context;
    bool is_found = relay->net.route(relay->net.context, server, listener, flow);

    flow->node = relay->node;
    return is_found;
}

/* A NAT that checks the source lets us in only if the dead node's address has moved to us. */
static void take_over(void *context, struct flow *flow)
{
    struct relay *relay = context;
    struct flow ours;

    if (flow->node == 0)
        flow->node = relay->node;
    if (is_ours(relay, flow) || store_node_is_alive(relay->store, flow->node))
        return;
    const struct endpoint peer = {flow->transport, flow->peer};
    if (!route(relay, &peer, &flow->local, &ours) && !route(relay, &peer, NULL, &ours))
        return;
    flow->local = ours.local;
    flow->node = relay->node;
}

static bool send_message(void *context, const struct flow *flow, slice bytes)
{
    struct relay *relay = context;
    struct flow now = *flow;

    take_over(relay, &now);
    if (!is_ours(relay, &now))
        return store_node_is_alive(relay->store, now.node) &&
               tell(relay, now.node, NEWS_SEND, &now, bytes);
    now.node = 0;
    return relay->net.send(relay->net.context, &now, bytes);
}

static void keep_open(void *context, const struct flow *flow, uint64_t owner, uint32_t seconds)
{
    const struct relay *relay = context;
    const struct flow plain = for_net(flow);

    if (is_ours(relay, flow))
        relay->net.keep_open(relay->net.context, &plain, owner, seconds);
}

static bool is_usable(void *context, const struct flow *flow)
{
    const struct relay *relay = context;
    const struct flow plain = for_net(flow);

    return is_ours(relay, flow) ? relay->net.is_usable(relay->net.context, &plain)
                                : store_node_is_alive(relay->store, flow->node);
}

static void resolve(void *context, const char *name, name_listener *done, void *done_context)
{
    const struct relay *relay = context;

    relay->net.resolve(relay->net.context, name, done, done_context);
}

struct sender relay_sender(struct relay *relay)
{
    return (struct sender){send_message, keep_open, is_usable, take_over, route, resolve, relay};
}

static uint64_t key_of(struct relay *relay, const struct sip_message *message)
{
    return cache_key(relay->branches, &message->via.branch, 1);
}

void relay_send_for(struct relay *relay, uint32_t node, const struct flow *flow, slice bytes)
{
    struct sip_message request;

    if (flow->node != relay->node || sip_parse(bytes, &request) == SIP_MALFORMED ||
        !request.is_request)
        return;
    if (request.method != SIP_ACK)
        *(uint32_t *)cache_keep(relay->branches, key_of(relay, &request), BRANCH_LIFETIME_MS) =
            node;
    if (!send_message(relay, flow, bytes))
        tell(relay, node, NEWS_CLOSED, flow, SLICE(""));
    else if (flow->is_dialed)
        keep_open(relay, flow, 0, DIALED_KEEP_S);
}

bool relay_return(struct relay *relay, const struct message *response)
{
    uint64_t key = key_of(relay, &response->sip);

    if (cache_find(relay->branches, key) == NULL)
        return false;
    uint32_t node = *(uint32_t *)cache_keep(relay->branches, key, BRANCH_LIFETIME_MS);
    tell(relay, node, NEWS_RESPONSE, &response->flow, response->sip.text);
    return true;
}
