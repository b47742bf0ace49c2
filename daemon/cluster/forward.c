#include "cluster/forward.h"

#include <stdlib.h>

#include "base/cache.h"
#include "cluster/kinds.h"

/* A branch is remembered for as long as its connection is kept. */
enum { BRANCHES_MAX = 65536, BRANCH_LIFETIME_MS = DIALED_KEEP_S * 1000 };

struct forwarder {
    struct sender net;
    struct bus *bus;
    uint32_t node;
    struct cache *branches; /* for each request that we sent for another node, that node */
    char scratch[BUS_MESSAGE_MAX];
};

struct forwarder *forwarder_new(const struct clock *clock, random_source *random,
                                const struct sender *net, struct bus *bus)
{
    struct forwarder *forwarder = malloc(sizeof(*forwarder));

    if (forwarder == NULL)
        return NULL;
    forwarder->net = *net;
    forwarder->bus = bus;
    forwarder->node = bus_node(bus);
    forwarder->branches = cache_new(clock, random, BRANCHES_MAX, sizeof(uint32_t));
    if (forwarder->branches != NULL)
        return forwarder;
    free(forwarder);
    return NULL;
}

void forwarder_free(struct forwarder *forwarder)
{
    if (forwarder != NULL)
        cache_free(forwarder->branches);
    free(forwarder);
}

static bool is_ours(const struct forwarder *forwarder, const struct flow *flow)
{
    return flow->node == 0 || flow->node == forwarder->node;
}

/* The network knows nothing of nodes. */
static struct flow for_net(const struct flow *flow)
{
    struct flow plain = *flow;

    plain.node = 0;
    return plain;
}

static bool send_to_node(struct forwarder *forwarder, uint32_t node, enum bus_kind kind,
                         const struct flow *flow, slice bytes)
{
    struct writer message = WRITER_ON(forwarder->scratch);

    write_big_endian(&message, kind, 1);
    write_packed_flow(&message, flow);
    write_slice(&message, bytes);
    return !message.overflowed && bus_send(forwarder->bus, node, writer_text(&message), false);
}

static bool route(void *context, const struct endpoint *server, const struct address *listener,
                  struct flow *flow)
{
    const struct forwarder *forwarder = context;
    bool is_found = forwarder->net.route(forwarder->net.context, server, listener, flow);

    flow->node = forwarder->node;
    return is_found;
}

/* A NAT that checks the source lets us in only if the dead node's address has moved to us. */
static void take_over(void *context, struct flow *flow)
{
    struct forwarder *forwarder = context;
    struct flow ours;

    if (flow->node == 0)
        flow->node = forwarder->node;
    if (is_ours(forwarder, flow) || bus_reaches(forwarder->bus, flow->node))
        return;
    const struct endpoint peer = {flow->transport, flow->peer};
    if (!route(forwarder, &peer, &flow->local, &ours) && !route(forwarder, &peer, NULL, &ours))
        return;
    flow->local = ours.local;
    flow->node = forwarder->node;
}

static bool send_message(void *context, const struct flow *flow, slice bytes)
{
    struct forwarder *forwarder = context;
    struct flow now = *flow;

    take_over(forwarder, &now);
    if (!is_ours(forwarder, &now))
        return bus_reaches(forwarder->bus, now.node) &&
               send_to_node(forwarder, now.node, BUS_SEND, &now, bytes);
    now.node = 0;
    return forwarder->net.send(forwarder->net.context, &now, bytes);
}

static void keep_open(void *context, const struct flow *flow, uint64_t owner, uint32_t seconds)
{
    const struct forwarder *forwarder = context;
    const struct flow plain = for_net(flow);

    if (is_ours(forwarder, flow))
        forwarder->net.keep_open(forwarder->net.context, &plain, owner, seconds);
}

static bool is_usable(void *context, const struct flow *flow)
{
    const struct forwarder *forwarder = context;
    const struct flow plain = for_net(flow);

    return is_ours(forwarder, flow) ? forwarder->net.is_usable(forwarder->net.context, &plain)
                                    : bus_reaches(forwarder->bus, flow->node);
}

static void resolve(void *context, const char *name, name_listener *done, void *done_context)
{
    const struct forwarder *forwarder = context;

    forwarder->net.resolve(forwarder->net.context, name, done, done_context);
}

struct sender forwarder_sender(struct forwarder *forwarder)
{
    return (struct sender){send_message, keep_open, is_usable, take_over,
                           route,        resolve,   forwarder};
}

static uint64_t key_of(struct forwarder *forwarder, const struct sip_message *message)
{
    return cache_key(forwarder->branches, &message->via.branch, 1);
}

void forwarder_send_for(struct forwarder *forwarder, uint32_t node, const struct flow *flow,
                        slice bytes)
{
    struct sip_message request;

    if (flow->node != forwarder->node || sip_parse(bytes, &request) == SIP_MALFORMED ||
        !request.is_request)
        return;
    if (request.method != SIP_ACK)
        *(uint32_t *)cache_keep(forwarder->branches, key_of(forwarder, &request),
                                BRANCH_LIFETIME_MS) = node;
    if (!send_message(forwarder, flow, bytes))
        send_to_node(forwarder, node, BUS_CLOSED, flow, SLICE(""));
    else if (flow->is_dialed)
        keep_open(forwarder, flow, 0, DIALED_KEEP_S);
}

bool forwarder_return(struct forwarder *forwarder, const struct message *response)
{
    uint64_t key = key_of(forwarder, &response->sip);

    if (cache_find(forwarder->branches, key) == NULL)
        return false;
    uint32_t node = *(uint32_t *)cache_keep(forwarder->branches, key, BRANCH_LIFETIME_MS);
    send_to_node(forwarder, node, BUS_RESPONSE, &response->flow, response->sip.text);
    return true;
}
