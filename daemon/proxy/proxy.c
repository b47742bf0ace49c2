/* The proxy's life, and what it decides about a request before any state is made for it. */
#include <openssl/crypto.h>
#include <stdlib.h>

#include "proxy/context.h"
#include "proxy/dialogs.h"
#include "text/encoding.h"
#include "txn/client.h"

/* A phone or PBX may put its outbound proxy, which is us, in front of a route set. */
enum { ROUTES_BEFORE_TOKEN_MAX = 2 };

static bool open_upstreams(struct proxy *proxy)
{
    const struct config *config = proxy->parts.config;

    if (config->pbx.servers.count > 0 &&
        (proxy->pbx = upstream_new(&proxy->parts, &config->pbx.servers, true)) == NULL)
        return false;
    proxy->routes = calloc(config->proxy.routes.count + 1, sizeof(struct upstream *));
    for (size_t i = 0; proxy->routes != NULL && i < config->proxy.routes.count; i++) {
        proxy->routes[i] =
            upstream_new(&proxy->parts, &config->proxy.routes.items[i].servers, false);
        if (proxy->routes[i] == NULL)
            return false;
    }
    return proxy->routes != NULL;
}

static bool open_proxy(struct proxy *proxy, struct error *error)
{
    uint8_t secret[MAC_KEY_SIZE];
    bool has_secret =
        store_secret(proxy->parts.store, "route-secret", secret, sizeof(secret), error);

    if (has_secret)
        proxy->token_key = mac_new(MAC_HMAC_SHA256, secret);
    OPENSSL_cleanse(secret, sizeof(secret));
    if (!has_secret)
        return false;
    proxy->hash_key = random_table_hash(proxy->parts.random);
    proxy->dialogs = dialogs_new(proxy->hash_key);
    if (proxy->token_key == NULL || proxy->hash_key == NULL || proxy->dialogs == NULL ||
        !open_upstreams(proxy))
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
    for (struct context *context = LIST_FIRST(&proxy->contexts), *next; context != NULL;
         context = next) {
        next = LIST_NEXT(context, link);
        context_free(context);
    }
    for (size_t i = 0; proxy->routes != NULL && proxy->routes[i] != NULL; i++)
        upstream_free(proxy->routes[i]);
    free(proxy->routes);
    upstream_free(proxy->pbx);
    free(proxy->dialogs);
    mac_free(proxy->hash_key);
    mac_free(proxy->token_key);
    free(proxy);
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

static bool find_token(struct proxy *proxy, const struct sip_message *request,
                       const struct dialog_id *dialog, struct passage *passage)
{
    struct sip_cursor routes = sip_cursor(request, SIP_ROUTE);
    struct sip_name_addr route;
    slice element;

    do {
        if (passage->own_routes++ > ROUTES_BEFORE_TOKEN_MAX ||
            !sip_next_element(&routes, &element) || !sip_name_addr_parse(element, &route))
            return false;
    } while (route.uri.user.len == 0);
    if (!token_read(proxy->token_key, route.uri.user, dialog, &passage->token))
        return false;
    if ((passage->token.flags & TOKEN_HAS_TWIN) != 0)
        passage->own_routes++;
    return (passage->token.flags & TOKEN_IS_PATH) != 0 ? passage->is_from_pbx
                                                       : request->to.tag.ptr != NULL;
}

/* These mean nothing to a peer that has forgotten the dialog. Any other could start something new.
 */
static bool is_harmless_after_the_end(enum sip_method method)
{
    return method == SIP_ACK || method == SIP_BYE || method == SIP_INFO || method == SIP_NOTIFY ||
           method == SIP_PRACK || method == SIP_SUBSCRIBE || method == SIP_UPDATE;
}

static bool keeps_to_terms(struct proxy *proxy, const struct message *request,
                           const struct dialog_id *dialog, const struct passage *passage)
{
    struct route_sum routes =
        route_sum_of(proxy->token_key, &request->sip, SIP_ROUTE, passage->own_routes);
    struct terms terms;

    return terms_compute(proxy->token_key, &request->flow.peer, &request->sip.uri, routes,
                         &terms) &&
           (CRYPTO_memcmp(&terms, &passage->token.terms, sizeof(terms)) == 0 ||
            dialogs_allows(proxy->dialogs, dialog, &terms));
}

void proxy_inspect(struct proxy *proxy, const struct message *request, struct passage *passage)
{
    const struct sip_message *sip = &request->sip;
    const struct dialog_id dialog = {sip->call_id, sip->from.tag, sip->to.tag};

    *passage = (struct passage){.is_from_pbx = proxy_is_pbx(proxy, &request->flow)};
    passage->has_token = find_token(proxy, sip, &dialog, passage);
    if (passage->is_from_pbx)
        passage->is_free = passage->has_token || sip->method != SIP_ACK;
    else
        passage->is_free =
            passage->has_token && keeps_to_terms(proxy, request, &dialog, passage) &&
            (is_harmless_after_the_end(sip->method) || dialogs_is_up(proxy->dialogs, &dialog));
}

/* Who sent it counts, because the PBX may hand a request straight back to be delivered. */
slice proxy_loop_mark(struct proxy *proxy, const struct message *request,
                      const struct passage *passage, char mark[LOOP_MARK_LENGTH])
{
    const struct sip_message *sip = &request->sip;
    uint8_t hash[MAC_SIZE] = {0};
    const slice fields[] = {
        passage->is_from_pbx ? SLICE("pbx") : SLICE("phone"),
        sip->uri.text,
        {(const char *)passage->token.tag, passage->has_token ? TOKEN_TAG_SIZE : 0},
        sip->call_id,
    };

    mac_fields(proxy->hash_key, fields, COUNT_OF(fields), hash);
    hex_encode(mark, hash, LOOP_MARK_LENGTH / 2);
    return (slice){mark, LOOP_MARK_LENGTH};
}

static bool has_looped(struct proxy *proxy, const struct message *request,
                       const struct passage *passage)
{
    struct sip_cursor vias = sip_cursor(&request->sip, SIP_VIA);
    char space[LOOP_MARK_LENGTH];
    slice mark = proxy_loop_mark(proxy, request, passage, space);
    struct sip_via via;
    slice element;

    while (sip_next_element(&vias, &element)) {
        if (sip_via_parse(element, &via) && branch_has_mark(via.branch, mark))
            return true;
    }
    return false;
}

uint32_t request_breadth(const struct sip_message *request)
{
    slice value = sip_header_value(request, SIP_MAX_BREADTH);
    uint64_t breadth = BREADTH_MAX;

    if (value.ptr != NULL && !slice_to_number(value, &breadth))
        return 0;
    return breadth < BREADTH_MAX ? (uint32_t)breadth : BREADTH_MAX;
}

enum reason proxy_validate(struct proxy *proxy, const struct message *request,
                           const struct passage *passage, struct verdict *verdict)
{
    if (request->sip.uri.scheme != SIP_SCHEME_SIP)
        return verdict_explain(verdict, REASON_UNSUPPORTED_SCHEME, "sips: needs TLS on every hop");
    if (request_breadth(&request->sip) == 0)
        return verdict_explain(verdict, REASON_MALFORMED_REQUEST, "bad Max-Breadth");
    if (request->sip.max_forwards == 0)
        return REASON_TOO_MANY_HOPS;
    return has_looped(proxy, request, passage) ? REASON_LOOP_DETECTED : REASON_ACCEPTED;
}
