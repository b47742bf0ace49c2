#include "proxy/route_auth.h"

#include <openssl/crypto.h>

#include "proxy/dialogs.h"
#include "proxy/state.h"
#include "text/encoding.h"

enum {
    /* A phone or PBX may put its outbound proxy, which is us, in front of a route set. */
    ROUTES_BEFORE_TOKEN_MAX = 2,
    /* A call whose BYE never comes must not stand in for a password for ever. */
    CALL_TRUSTED_S = 12 * 3600,
};

const struct realm *proxy_realm_of(const struct proxy *proxy, const struct sip_uri *uri)
{
    const struct config *config = proxy->parts.config;

    return config->realms.count == 1 ? config->realms.items : realm_by_domain(config, uri->host);
}

static bool is_enabled_account(const struct proxy *proxy, const struct sip_uri *uri)
{
    const struct realm *realm = proxy_realm_of(proxy, uri);
    char space[USER_NAME_MAX];
    struct writer user = WRITER_ON(space);

    if (realm == NULL || !percent_decode(&user, uri->user))
        return false;
    const struct account *account = account_by_name_or_alias(store_accounts(proxy->parts.store),
                                                             realm->name, writer_text(&user));
    return account != NULL && !account->disabled;
}

struct token proxy_token_for(const struct proxy *proxy, const struct flow *flow,
                             const struct sip_uri *from)
{
    struct token token = {.issued = clock_unix(proxy->parts.clock)};

    if (servers_is_pbx(proxy->parts.servers, flow))
        token.flags = TOKEN_FOR_PBX;
    else if (is_enabled_account(proxy, from))
        token.flags = TOKEN_FOR_ACCOUNT;
    return token;
}

static bool find_token(struct proxy *proxy, const struct message *message,
                       struct route_auth *route_auth)
{
    const struct sip_message *request = &message->sip;
    struct sip_cursor routes = sip_cursor(request, SIP_ROUTE);
    struct dialog_id dialog = dialog_of(request);
    struct token *token = &route_auth->token;
    struct sip_name_addr route;
    slice element;

    do {
        if (route_auth->own_routes++ > ROUTES_BEFORE_TOKEN_MAX ||
            !sip_next_element(&routes, &element) || !sip_name_addr_parse(element, &route))
            return false;
    } while (route.uri.user.len == 0);
    if (!token_parse(route.uri.user, token))
        return false;
    /* Where the PBX records its route, a phone sees the PBX's tokens too. */
    bool is_for_dialog = (token->flags & TOKEN_IS_PATH) == 0;
    if (((token->flags & TOKEN_FOR_PBX) != 0 && !route_auth->is_from_pbx &&
         !(is_for_dialog && servers_was_pbx(proxy->parts.servers, &message->flow))) ||
        (is_for_dialog && request->to.tag.ptr == NULL))
        return false;
    if ((token->flags & TOKEN_HAS_TWIN) != 0)
        route_auth->own_routes++;
    dialog.routes = route_sum_of(proxy->token_key, request, SIP_ROUTE, route_auth->own_routes);
    return token_verify(proxy->token_key, token, &dialog);
}

bool method_may_start_something(enum sip_method method)
{
    return method != SIP_ACK && method != SIP_BYE && method != SIP_INFO && method != SIP_NOTIFY &&
           method != SIP_PRACK && method != SIP_SUBSCRIBE && method != SIP_UPDATE;
}

static bool keeps_to_terms(struct proxy *proxy, const struct message *request,
                           const struct token *token)
{
    const struct dialog_id dialog = dialog_of(&request->sip);
    struct terms terms;

    return terms_compute(proxy->token_key, &request->flow.peer, &request->sip.uri, &terms) &&
           (CRYPTO_memcmp(&terms, &token->terms, sizeof(terms)) == 0 ||
            dialogs_allows(proxy->dialogs, &dialog, &terms));
}

static bool stands_for_password(const struct proxy *proxy, const struct sip_message *request,
                                const struct route_auth *route_auth)
{
    const struct token *token = &route_auth->token;

    if (clock_unix(proxy->parts.clock) > (uint64_t)token->issued + CALL_TRUSTED_S)
        return false;
    if ((token->flags & TOKEN_FOR_ROUTE) != 0)
        return true;
    return route_auth->is_up && ((token->flags & TOKEN_FOR_ACCOUNT) == 0 ||
                                 is_enabled_account(proxy, &request->from.uri));
}

void route_auth_read(struct proxy *proxy, const struct message *request,
                     struct route_auth *route_auth)
{
    const struct sip_message *sip = &request->sip;
    const struct dialog_id dialog = dialog_of(sip);
    bool may_start = method_may_start_something(sip->method);

    *route_auth =
        (struct route_auth){.is_from_pbx = servers_is_pbx(proxy->parts.servers, &request->flow)};
    route_auth->has_token = find_token(proxy, request, route_auth);
    route_auth->is_up = route_auth->has_token && dialogs_is_up(proxy->dialogs, &dialog);
    if (route_auth->is_from_pbx) {
        route_auth->is_exempt = route_auth->has_token || sip->method != SIP_ACK;
    } else if (route_auth->has_token && keeps_to_terms(proxy, request, &route_auth->token)) {
        route_auth->is_exempt = !may_start || stands_for_password(proxy, sip, route_auth);
    } else if (may_start && !route_auth->is_up) {
        route_auth->has_token = false; /* another target, and no call: it is a new request */
    }
}
