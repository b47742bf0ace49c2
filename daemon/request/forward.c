/* Any request but REGISTER, from its Route to the proxy. */
#include "request/report.h"
#include "request/request.h"

static const struct realm *find_realm(const struct config *config,
                                      const struct sip_message *request,
                                      const struct route_auth *route_auth)
{
    const slice hosts[] = {request->from.uri.host, request->uri.host, request->to.uri.host};

    for (size_t i = 0; i < COUNT_OF(hosts); i++) {
        const struct realm *realm = realm_by_domain(config, hosts[i]);

        if (realm != NULL)
            return realm;
    }
    /* In a call that the PBX began, all three may be addresses. */
    return route_auth->has_token && config->realms.count == 1 ? config->realms.items : NULL;
}

enum reason exchange_check_proxying(struct exchange *exchange, const struct route_auth *route_auth)
{
    enum reason reason =
        proxy_validate(exchange->server->proxy, exchange->request, route_auth, &exchange->verdict);

    return reason == REASON_ACCEPTED
               ? exchange_check_extensions(exchange, SIP_PROXY_REQUIRE, SLICE_ABSENT)
               : reason;
}

static enum reason admit(struct exchange *exchange, const struct route_auth *route_auth)
{
    const struct sip_message *sip = &exchange->request->sip;
    const struct realm *realm = find_realm(exchange->server->parts.config, sip, route_auth);
    enum reason reason = exchange_check_proxying(exchange, route_auth);

    /* Some phones copy the INVITE's credentials into their BYE. That is no guess at a password. */
    if (route_auth->is_from_pbx ||
        (route_auth->is_exempt && !method_may_start_something(sip->method)))
        return reason;
    if (realm != NULL)
        return exchange_authenticate(
            exchange,
            &(struct auth_request){exchange->request, realm, route_auth->has_token, false}, reason,
            route_auth->is_exempt);
    if (reason != REASON_ACCEPTED || route_auth->is_exempt)
        return reason;
    return verdict_explain(&exchange->verdict, REASON_DOMAIN_NOT_SERVED,
                           "no realm has %.*s or %.*s in its domains",
                           SLICE_ARGS(sip->from.uri.host), SLICE_ARGS(sip->uri.host));
}

enum reason exchange_hand_to_proxy(struct exchange *exchange, const struct route_auth *route_auth)
{
    const struct admitted admitted = {
        .request = exchange->request,
        .route_auth = route_auth,
        .caller = exchange->caller,
        .proof = writer_text(&exchange->headers),
        .verdict = &exchange->verdict,
    };

    return proxy_forward(exchange->server->proxy, &admitted);
}

void exchange_forward(struct exchange *exchange)
{
    struct route_auth route_auth;

    proxy_inspect(exchange->server->proxy, exchange->request, &route_auth);
    /* Its ACK will carry the token too, and must be known as ours if it is to go no further. */
    exchange->is_remembered = route_auth.has_token && exchange->request->sip.method == SIP_INVITE;
    enum reason reason = admit(exchange, &route_auth);
    if (reason == REASON_ACCEPTED)
        reason = exchange_hand_to_proxy(exchange, &route_auth);
    if (reason != REASON_ACCEPTED)
        exchange_refuse(exchange, reason);
}

/* An ACK is neither answered nor challenged, so only its token can let it through. */
void exchange_forward_ack(struct exchange *exchange)
{
    struct route_auth route_auth;

    proxy_inspect(exchange->server->proxy, exchange->request, &route_auth);
    if (!route_auth.is_exempt)
        report_dropped(exchange->request, route_auth.has_token ? LEVEL_NOTICE : LEVEL_DEBUG,
                       route_auth.has_token ? "an ACK does not keep to its dialog"
                                            : "an ACK has no token");
    else if (proxy_validate(exchange->server->proxy, exchange->request, &route_auth,
                            &exchange->verdict) != REASON_ACCEPTED ||
             exchange_hand_to_proxy(exchange, &route_auth) != REASON_ACCEPTED)
        report_dropped(exchange->request, LEVEL_NOTICE, "an ACK cannot be forwarded");
}
