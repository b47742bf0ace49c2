#include "pbx/servers.h"

#include <stdlib.h>

enum { FORMER_PBXES_MAX = 8 };

struct servers {
    struct upstream_parts parts;
    struct upstream *pbx;                            /* NULL if there is none */
    struct upstream *former_pbxes[FORMER_PBXES_MAX]; /* that reloads replaced, newest first */
    struct upstream *routes[ROUTES_MAX]; /* as in the configuration; NULL after the last */
};

/* An upstream that has not changed is kept, with its addresses and their health. */
static struct upstream *renew(struct servers *servers, struct upstream *old,
                              const server_list *list, bool is_pbx)
{
    return old != NULL && upstream_is_for(old, list, is_pbx)
               ? old
               : upstream_new(&servers->parts, list, is_pbx, old);
}

/* Retires whichever of the two is not to be used. */
static void choose(struct upstream **current, struct upstream *renewed, bool takes_renewed)
{
    if (renewed != *current)
        upstream_retire(takes_renewed ? *current : renewed);
    if (takes_renewed)
        *current = renewed;
}

static void remember_pbx(struct servers *servers)
{
    upstream_release(servers->former_pbxes[FORMER_PBXES_MAX - 1]);
    for (size_t i = FORMER_PBXES_MAX - 1; i > 0; i--)
        servers->former_pbxes[i] = servers->former_pbxes[i - 1];
    servers->former_pbxes[0] = upstream_hold(servers->pbx);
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
    struct upstream *pbx = NULL;
    bool is_whole = config->pbx.servers.count == 0 ||
                    (pbx = renew(servers, servers->pbx, &config->pbx.servers, true)) != NULL;

    for (size_t i = 0; is_whole && i < config->proxy.routes.count; i++) {
        routes[i] =
            renew(servers, servers->routes[i], &config->proxy.routes.items[i].servers, false);
        is_whole = routes[i] != NULL;
    }
    if (is_whole && servers->pbx != NULL && pbx != servers->pbx)
        remember_pbx(servers);
    choose(&servers->pbx, pbx, is_whole);
    for (size_t i = 0; i < ROUTES_MAX; i++)
        choose(&servers->routes[i], routes[i], is_whole);
    return is_whole;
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
    for (size_t i = 0; i < FORMER_PBXES_MAX; i++)
        upstream_release(servers->former_pbxes[i]);
    upstream_retire(servers->pbx);
    free(servers);
}

struct upstream *servers_pbx(const struct servers *servers)
{
    return servers->pbx;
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
    if (servers->pbx != NULL)
        upstream_visit(servers->pbx, visit, context);
}

const char *servers_tls_name(const struct servers *servers, const struct address *address)
{
    const char *name = upstream_tls_name(servers->pbx, address);

    for (size_t i = 0; name == NULL && i < ROUTES_MAX; i++)
        name = upstream_tls_name(servers->routes[i], address);
    for (size_t i = 0; name == NULL && i < FORMER_PBXES_MAX; i++)
        name = upstream_tls_name(servers->former_pbxes[i], address);
    return name;
}

bool servers_is_pbx(const struct servers *servers, const struct flow *flow)
{
    const struct config *config = servers->parts.config;
    const struct pbx_config *pbx = &config->pbx;

    if (servers->pbx == NULL)
        return false;
    if (pbx->listener.address.port != 0 &&
        (!address_covers(&pbx->listener.address, &flow->local) ||
         (flow->transport != pbx->listener.transport && !flow->is_dialed)))
        return false;
    if (upstream_has_flow(servers->pbx, flow))
        return true;
    /* Our own address may be in a trusted network, but what loops back to us is not the PBX's. */
    return networks_contain(pbx->trusted_networks.items, pbx->trusted_networks.count,
                            &flow->peer) &&
           !config_listens_at(config, flow, &flow->peer);
}

struct hop servers_hop(const struct servers *servers, const struct flow *flow, uint16_t via_port,
                       const struct sip_uri *uri)
{
    struct hop hop = hop_toward(flow, via_port, uri);
    struct address listening = flow->peer;

    listening.port = hop.port;
    if (config_listens_at(servers->parts.config, flow, &listening) ||
        (servers->pbx != NULL && upstream_has_address(servers->pbx, &listening) &&
         !servers_is_pbx(servers, flow)))
        hop.port = 0;
    return hop;
}
