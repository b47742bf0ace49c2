#include "pbx/servers.h"

#include <stdlib.h>

enum { FORMER_PBXES_MAX = 8 };

/* Each of these holds the reference from upstream_new(), unless an earlier one has the same. */
struct pbx_list {
    size_t count;
    struct pbx items[1 + REALMS_MAX];
};

struct servers {
    struct upstream_parts parts;
    struct pbx_list pbxes;
    struct upstream *former_pbxes[FORMER_PBXES_MAX]; /* that reloads replaced, newest first */
    struct upstream *routes[ROUTES_MAX]; /* as in the configuration; NULL after the last */
};

/* The place of the first that has this upstream, or the count. */
static size_t index_of(const struct pbx_list *list, const struct upstream *upstream)
{
    size_t index = 0;

    while (index < list->count && list->items[index].upstream != upstream)
        index++;
    return index;
}

static bool is_first_of_upstream(const struct pbx_list *list, size_t index)
{
    return index_of(list, list->items[index].upstream) == index;
}

static struct upstream *find_equal(const struct pbx_list *list, const struct pbx_config *config)
{
    for (size_t i = 0; i < list->count; i++) {
        if (upstream_is_for(list->items[i].upstream, &config->servers, config))
            return list->items[i].upstream;
    }
    return NULL;
}

/* An upstream that has not changed is kept, with its addresses and their health. */
static bool add_pbx(struct servers *servers, struct pbx_list *list, const struct pbx_config *config)
{
    const struct pbx_list *old = &servers->pbxes;

    if (config->servers.count == 0)
        return true;
    struct upstream *upstream = find_equal(list, config);
    if (upstream == NULL)
        upstream = find_equal(old, config);
    if (upstream == NULL)
        upstream = upstream_new(&servers->parts, &config->servers, config,
                                list->count < old->count ? old->items[list->count].upstream : NULL);
    if (upstream != NULL)
        list->items[list->count++] = (struct pbx){config, upstream};
    return upstream != NULL;
}

static struct upstream *renew_route(struct servers *servers, struct upstream *old,
                                    const server_list *list)
{
    return old != NULL && upstream_is_for(old, list, NULL)
               ? old
               : upstream_new(&servers->parts, list, NULL, old);
}

/* Retires whichever of the two is not to be used. */
static void choose(struct upstream **current, struct upstream *renewed, bool takes_renewed)
{
    if (renewed != *current)
        upstream_retire(takes_renewed ? *current : renewed);
    if (takes_renewed)
        *current = renewed;
}

static void remember_pbx(struct servers *servers, struct upstream *upstream)
{
    upstream_release(servers->former_pbxes[FORMER_PBXES_MAX - 1]);
    for (size_t i = FORMER_PBXES_MAX - 1; i > 0; i--)
        servers->former_pbxes[i] = servers->former_pbxes[i - 1];
    servers->former_pbxes[0] = upstream_hold(upstream);
}

/* Retires the upstreams of `list` that `kept` lacks. */
static void retire_pbxes(struct servers *servers, const struct pbx_list *list,
                         const struct pbx_list *kept)
{
    for (size_t i = list->count; i-- > 0;) {
        struct upstream *upstream = list->items[i].upstream;

        if (!is_first_of_upstream(list, i) || index_of(kept, upstream) < kept->count)
            continue;
        if (list == &servers->pbxes)
            remember_pbx(servers, upstream);
        upstream_retire(upstream);
    }
}

bool servers_was_pbx(const struct servers *servers, const struct flow *flow)
{
    for (size_t i = 0; i < FORMER_PBXES_MAX && servers->former_pbxes[i] != NULL; i++) {
        if (upstream_has_flow(servers->former_pbxes[i], flow))
            return true;
    }
    return false;
}

bool servers_reconfigure(struct servers *servers)
{
    const struct config *config = servers->parts.config;
    struct upstream *routes[ROUTES_MAX] = {0};
    struct pbx_list pbxes = {0};
    bool is_whole = add_pbx(servers, &pbxes, &config->pbx);

    for (size_t i = 0; is_whole && i < config->realms.count; i++)
        is_whole = add_pbx(servers, &pbxes, &config->realms.items[i].pbx);
    for (size_t i = 0; is_whole && i < config->proxy.routes.count; i++) {
        routes[i] =
            renew_route(servers, servers->routes[i], &config->proxy.routes.items[i].servers);
        is_whole = routes[i] != NULL;
    }
    for (size_t i = 0; i < ROUTES_MAX; i++)
        choose(&servers->routes[i], routes[i], is_whole);
    if (!is_whole) {
        retire_pbxes(servers, &pbxes, &servers->pbxes);
        return false;
    }
    retire_pbxes(servers, &servers->pbxes, &pbxes);
    servers->pbxes = pbxes;
    /* Backwards, so that of the groups that share an upstream, the first decides. */
    for (size_t i = pbxes.count; i-- > 0;)
        upstream_configure(pbxes.items[i].upstream, pbxes.items[i].config);
    return true;
}

struct servers *servers_new(const struct upstream_parts *parts)
{
    struct servers *servers = calloc(1, sizeof(*servers));

    if (servers == NULL)
        return NULL;
    servers->parts = *parts;
    if (servers_reconfigure(servers))
        return servers;
    servers_free(servers);
    return NULL;
}

void servers_free(struct servers *servers)
{
    if (servers == NULL)
        return;
    for (size_t i = 0; i < ROUTES_MAX; i++)
        upstream_retire(servers->routes[i]);
    retire_pbxes(servers, &servers->pbxes, &(struct pbx_list){0});
    for (size_t i = 0; i < FORMER_PBXES_MAX; i++)
        upstream_release(servers->former_pbxes[i]);
    free(servers);
}

const struct pbx *servers_pbx(const struct servers *servers, const struct realm *realm)
{
    const struct pbx_config *config = realm_pbx(servers->parts.config, realm);

    for (size_t i = 0; i < servers->pbxes.count; i++) {
        if (servers->pbxes.items[i].config == config)
            return &servers->pbxes.items[i];
    }
    return NULL;
}

struct upstream *servers_route(const struct servers *servers, slice domain)
{
    const struct proxy_config *config = &servers->parts.config->proxy;

    for (size_t i = 0; i < config->routes.count; i++) {
        if (sip_host_equal(config->routes.items[i].domain, domain))
            return servers->routes[i];
    }
    return NULL;
}

void servers_visit_pbx(const struct servers *servers, server_visitor *visit, void *context)
{
    for (size_t i = 0; i < servers->pbxes.count; i++) {
        if (is_first_of_upstream(&servers->pbxes, i))
            upstream_visit(servers->pbxes.items[i].upstream, visit, context);
    }
}

void servers_count_requests(const struct servers *servers, size_t *pending, size_t *waiting)
{
    *pending = *waiting = 0;
    for (size_t i = 0; i < servers->pbxes.count; i++) {
        const struct queue *queue = upstream_queue(servers->pbxes.items[i].upstream);

        if (!is_first_of_upstream(&servers->pbxes, i))
            continue;
        *pending += queue->pending;
        for (enum priority priority = 0; priority < PRIORITIES; priority++)
            *waiting += queue->waiting[priority];
    }
}

const char *servers_tls_name(const struct servers *servers, const struct address *address)
{
    const char *name = NULL;

    for (size_t i = 0; name == NULL && i < servers->pbxes.count; i++)
        name = upstream_tls_name(servers->pbxes.items[i].upstream, address);
    for (size_t i = 0; name == NULL && i < ROUTES_MAX; i++)
        name = upstream_tls_name(servers->routes[i], address);
    for (size_t i = 0; name == NULL && i < FORMER_PBXES_MAX; i++)
        name = upstream_tls_name(servers->former_pbxes[i], address);
    return name;
}

static bool is_trusted(const struct servers *servers, const struct pbx *pbx,
                       const struct flow *flow)
{
    const struct endpoint *listener = &pbx->config->listener;
    const network_list *networks = &pbx->config->trusted_networks;

    if (listener->address.port != 0 &&
        (!address_covers(&listener->address, &flow->local) ||
         (flow->transport != listener->transport && !flow->is_dialed)))
        return false;
    if (upstream_has_flow(pbx->upstream, flow))
        return true;
    /* Our own address may be in a trusted network, but what loops back to us is not the PBX's. */
    return networks_contain(networks->items, networks->count, &flow->peer) &&
           !config_listens_at(servers->parts.config, flow, &flow->peer);
}

const struct pbx *servers_pbx_at(const struct servers *servers, const struct flow *flow)
{
    for (size_t i = 0; i < servers->pbxes.count; i++) {
        if (is_trusted(servers, &servers->pbxes.items[i], flow))
            return &servers->pbxes.items[i];
    }
    return NULL;
}

bool servers_is_pbx(const struct servers *servers, const struct flow *flow)
{
    return servers_pbx_at(servers, flow) != NULL;
}

bool servers_is_pbx_of(const struct servers *servers, const struct realm *realm,
                       const struct flow *flow)
{
    const struct pbx *pbx = servers_pbx(servers, realm);

    return pbx != NULL && is_trusted(servers, pbx, flow);
}

struct hop servers_hop(const struct servers *servers, const struct flow *flow, uint16_t via_port,
                       const struct sip_uri *uri)
{
    struct hop hop = hop_toward(flow, via_port, uri);
    struct address listening = flow->peer;

    listening.port = hop.port;
    if (config_listens_at(servers->parts.config, flow, &listening))
        hop.port = 0;
    for (const struct pbx *pbx = servers->pbxes.items;
         pbx < servers->pbxes.items + servers->pbxes.count; pbx++) {
        if (upstream_has_address(pbx->upstream, &listening) && !servers_is_pbx(servers, flow))
            hop.port = 0;
    }
    return hop;
}
