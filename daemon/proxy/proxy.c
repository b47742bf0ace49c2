/* The proxy's life, and the servers that it knows and trusts. */
#include <stdlib.h>

#include "proxy/dialogs.h"
#include "proxy/response_context.h"

/* An upstream that has not changed is kept, with its addresses and their health. */
static struct upstream *renew(struct proxy *proxy, struct upstream *old, const server_list *servers,
                              bool is_pbx)
{
    return old != NULL && upstream_is_for(old, servers, is_pbx)
               ? old
               : upstream_new(&proxy->parts, servers, is_pbx, old);
}

/* Retires whichever of the two is not to be used. */
static void choose(struct upstream **current, struct upstream *renewed, bool takes_renewed)
{
    if (renewed != *current)
        upstream_retire(takes_renewed ? *current : renewed);
    if (takes_renewed)
        *current = renewed;
}

static void remember_pbx(struct proxy *proxy)
{
    upstream_release(proxy->former_pbxes[FORMER_PBXES_MAX - 1]);
    for (size_t i = FORMER_PBXES_MAX - 1; i > 0; i--)
        proxy->former_pbxes[i] = proxy->former_pbxes[i - 1];
    proxy->former_pbxes[0] = upstream_hold(proxy->pbx);
}

bool proxy_was_pbx(const struct proxy *proxy, const struct flow *flow)
{
    for (size_t i = 0; i < FORMER_PBXES_MAX && proxy->former_pbxes[i] != NULL; i++) {
        if (upstream_has_flow(proxy->former_pbxes[i], flow))
            return true;
    }
    return false;
}

bool proxy_reconfigure(struct proxy *proxy)
{
    const struct config *config = proxy->parts.config;
    struct upstream *routes[ROUTES_MAX] = {0};
    struct upstream *pbx = NULL;
    bool is_whole = config->pbx.servers.count == 0 ||
                    (pbx = renew(proxy, proxy->pbx, &config->pbx.servers, true)) != NULL;

    for (size_t i = 0; is_whole && i < config->proxy.routes.count; i++) {
        routes[i] = renew(proxy, proxy->routes[i], &config->proxy.routes.items[i].servers, false);
        is_whole = routes[i] != NULL;
    }
    if (is_whole && proxy->pbx != NULL && pbx != proxy->pbx)
        remember_pbx(proxy);
    choose(&proxy->pbx, pbx, is_whole);
    for (size_t i = 0; i < ROUTES_MAX; i++)
        choose(&proxy->routes[i], routes[i], is_whole);
    return is_whole;
}

bool proxy_reread_secret(struct proxy *proxy, struct error *error)
{
    return store_renew_key(proxy->parts.store, "route-secret", &proxy->token_key, error);
}

static bool open_proxy(struct proxy *proxy, struct error *error)
{
    if (!proxy_reread_secret(proxy, error))
        return false;
    proxy->hash_key = hash_key_new(proxy->parts.random);
    proxy->dialogs = dialogs_new(proxy->hash_key);
    if (proxy->hash_key == NULL || proxy->dialogs == NULL || !proxy_reconfigure(proxy))
        return fail(error, "cannot set up the proxy: out of memory, or OpenSSL failed");
    return true;
}

struct proxy *proxy_new(const struct proxy_parts *parts, struct error *error)
{
    struct proxy *proxy = calloc(1, sizeof(*proxy));

    if (proxy == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    proxy->parts = *parts;
    if (open_proxy(proxy, error))
        return proxy;
    proxy_free(proxy);
    return NULL;
}

void proxy_free(struct proxy *proxy)
{
    if (proxy == NULL)
        return;
    for (struct response_context *context = LIST_FIRST(&proxy->contexts), *next; context != NULL;
         context = next) {
        next = LIST_NEXT(context, link);
        context_free(context);
    }
    for (size_t i = 0; i < ROUTES_MAX; i++)
        upstream_retire(proxy->routes[i]);
    for (size_t i = 0; i < FORMER_PBXES_MAX; i++)
        upstream_release(proxy->former_pbxes[i]);
    upstream_retire(proxy->pbx);
    dialogs_free(proxy->dialogs);
    hash_key_free(proxy->hash_key);
    mac_free(proxy->token_key);
    free(proxy);
}

bool proxy_is_idle(const struct proxy *proxy)
{
    const struct response_context *context;

    LIST_FOREACH (context, &proxy->contexts, link) {
        if (!context->is_answered)
            return false;
    }
    return true;
}

void proxy_abort(struct proxy *proxy)
{
    struct response_context *context;

    LIST_FOREACH (context, &proxy->contexts, link)
        context_abort(context);
}

void proxy_visit_pbx(const struct proxy *proxy, server_visitor *visit, void *context)
{
    if (proxy->pbx != NULL)
        upstream_visit(proxy->pbx, visit, context);
}

const char *proxy_server_name(const struct proxy *proxy, const struct address *address)
{
    const char *name = upstream_tls_name(proxy->pbx, address);

    for (size_t i = 0; name == NULL && i < ROUTES_MAX; i++)
        name = upstream_tls_name(proxy->routes[i], address);
    for (size_t i = 0; name == NULL && i < FORMER_PBXES_MAX; i++)
        name = upstream_tls_name(proxy->former_pbxes[i], address);
    return name;
}

bool proxy_is_pbx(const struct proxy *proxy, const struct flow *flow)
{
    const struct config *config = proxy->parts.config;
    const struct pbx_config *pbx = &config->pbx;

    if (proxy->pbx == NULL)
        return false;
    if (pbx->listener.address.port != 0 &&
        (!address_covers(&pbx->listener.address, &flow->local) ||
         (flow->transport != pbx->listener.transport && !flow->is_dialed)))
        return false;
    if (upstream_has_flow(proxy->pbx, flow))
        return true;
    /* Our own address may be in a trusted network, but what loops back to us is not the PBX's. */
    return networks_contain(pbx->trusted_networks.items, pbx->trusted_networks.count,
                            &flow->peer) &&
           !config_listens_at(config, flow, &flow->peer);
}

struct hop proxy_hop(const struct proxy *proxy, const struct flow *flow, uint16_t via_port,
                     const struct sip_uri *uri)
{
    struct hop hop = hop_toward(flow, via_port, uri);
    struct address listening = flow->peer;

    listening.port = hop.port;
    if (config_listens_at(proxy->parts.config, flow, &listening) ||
        (proxy->pbx != NULL && upstream_has_address(proxy->pbx, &listening) &&
         !proxy_is_pbx(proxy, flow)))
        hop.port = 0;
    return hop;
}
