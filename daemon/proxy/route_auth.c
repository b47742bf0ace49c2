#include "proxy/route_auth.h"

#include <openssl/crypto.h>

#include "dialog/change.h"
#include "dialog/usage.h"
#include "net/origin.h"
#include "proxy/state.h"
#include "sip/outbound.h"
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

/* The account that a dialog's address seems to be, or NULL. It proves nothing. */
static const struct account *account_of(const struct proxy *proxy, const struct sip_uri *uri)
{
    const struct realm *realm = proxy_realm_of(proxy, uri);
    char space[USER_NAME_MAX];
    struct writer user = WRITER_ON(space);

    if (realm == NULL || !percent_decode(&user, uri->user))
        return NULL;
    return account_by_name_or_alias(store_accounts(proxy->parts.store), realm->name,
                                    writer_text(&user));
}

static bool is_enabled_account(const struct proxy *proxy, const struct sip_uri *uri)
{
    const struct account *account = account_of(proxy, uri);

    return account != NULL && !account->disabled;
}

struct hop hop_to_sender(const struct proxy *proxy, const struct message *request,
                         enum sip_header_id list)
{
    struct sip_name_addr own;
    bool has_uri = sip_first_address(&request->sip, list, &own) ||
                   sip_first_address(&request->sip, SIP_CONTACT, &own);

    /* RFC 5626 section 5.3.2: `ob` asks for the flow itself. */
    bool wants_flow =
        sip_is_first_hop(&request->sip) && outbound_is_marked(&request->sip, SIP_CONTACT);

    return servers_hop(proxy->parts.servers, &request->flow,
                       wants_flow ? 0 : origin_via_port(request), has_uri ? &own.uri : NULL);
}

bool hops_agree(const struct hop *a, const struct hop *b)
{
    if (!address_same_ip(&a->flow.peer, &b->flow.peer))
        return false;
    if (a->port != 0 && b->port != 0)
        return a->port == b->port && a->transport == b->transport;
    return a->flow.transport == b->flow.transport && a->flow.peer.port == b->flow.peer.port;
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

/* Nothing in it counts until it has been verified. */
static bool find_token(const struct proxy *proxy, const struct message *message,
                       struct route_auth *route_auth)
{
    const struct sip_message *request = &message->sip;
    struct sip_cursor routes = sip_cursor(request, SIP_ROUTE);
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
    return true;
}

bool method_may_start_something(enum sip_method method)
{
    return method != SIP_ACK && method != SIP_BYE && method != SIP_INFO && method != SIP_NOTIFY &&
           method != SIP_PRACK && method != SIP_SUBSCRIBE && method != SIP_UPDATE;
}

/* A request with a token, and its dialog if we know that. */
struct claim {
    const struct proxy *proxy;
    const struct message *request;
    struct route_auth *route_auth;
    struct dialog dialog;
    enum side sender;
    struct dialog_end *own; /* both NULL without a dialog */
    struct dialog_end *far;
};

static bool is_known_as(const struct dialog_end *end, slice user)
{
    struct sip_uri now;

    return sip_user_equal(user, end->first_user) ||
           (sip_uri_parse(end->uri, &now) && sip_user_equal(user, now.user));
}

/* RFC 4916 lets From change, and To follow it. The token covers the users as they first were. */
static bool is_genuine(struct claim *claim)
{
    const struct sip_message *sip = &claim->request->sip;
    struct route_auth *route_auth = claim->route_auth;
    struct mac *key = claim->proxy->token_key;
    struct sip_name_addr from = sip->from;
    struct sip_name_addr to = sip->to;
    const struct dialog_id id = {sip->call_id, &from, &to,
                                 route_sum_of(key, sip, SIP_ROUTE, route_auth->own_routes)};

    if (token_verify(key, &route_auth->token, &id)) {
        route_auth->is_outsider =
            claim->own != NULL && (route_auth->token.flags & TOKEN_FOR_PBX) == 0 &&
            !(is_known_as(claim->own, from.uri.user) && is_known_as(claim->far, to.uri.user));
        return true;
    }
    if (claim->own == NULL || !is_known_as(claim->far, to.uri.user))
        return false;
    route_auth->has_new_from = !is_known_as(claim->own, from.uri.user);
    from.uri.user = claim->own->first_user;
    to.uri.user = claim->far->first_user;
    return token_verify(key, &route_auth->token, &id);
}

/* From the address that got the token to the Contact of that time, or as the dialog has them now.
 */
static bool keeps_to_terms(const struct claim *claim)
{
    const struct message *request = claim->request;
    struct mac *key = claim->proxy->token_key;
    struct terms terms;
    struct terms present;
    struct sip_uri target;

    if (!terms_compute(key, &request->flow.peer, &request->sip.uri, &terms))
        return false;
    return CRYPTO_memcmp(&terms, &claim->route_auth->token.terms, sizeof(terms)) == 0 ||
           (claim->own != NULL && sip_uri_parse(claim->far->target, &target) &&
            terms_compute(key, &claim->own->hop.flow.peer, &target, &present) &&
            CRYPTO_memcmp(&terms, &present, sizeof(terms)) == 0);
}

/* Only credentials can move a dialog, so a target refresh from another port is asked for them. */
static bool wants_to_move(const struct claim *claim)
{
    enum sip_method method = claim->request->sip.method;

    if (claim->own == NULL || claim->own->account.name.len == 0 ||
        (claim->dialog.state == DIALOG_EARLY && claim->sender == CALLEE) ||
        (method != SIP_INVITE && method != SIP_UPDATE && method != SIP_SUBSCRIBE))
        return false;
    const struct hop hop = hop_to_sender(claim->proxy, claim->request, SIP_RECORD_ROUTE);
    return !hops_agree(&hop, &claim->own->hop);
}

/* After a new password a dialog can go on, but start nothing. */
static bool account_allows_it(const struct claim *claim, bool only_goes_on)
{
    const struct dialog_account *known = &claim->own->account;

    if (known->name.len == 0)
        return (claim->route_auth->token.flags & TOKEN_FOR_ACCOUNT) == 0 ||
               is_enabled_account(claim->proxy, &claim->request->sip.from.uri);
    if (only_goes_on && claim->dialog.is_emergency)
        return true;
    const struct account *account =
        account_by_name(store_accounts(claim->proxy->parts.store), known->realm, known->name);
    return account != NULL && !account->disabled &&
           realm_by_name(claim->proxy->parts.config, known->realm) != NULL &&
           (only_goes_on ||
            (account->epoch == known->epoch && account_secret_hash(account) == known->secret_hash));
}

static bool needs_no_password(struct claim *claim)
{
    const struct sip_message *sip = &claim->request->sip;
    const struct token *token = &claim->route_auth->token;

    if (claim->route_auth->has_new_from || wants_to_move(claim))
        return false;
    if (sip->method == SIP_SUBSCRIBE && claim->own == NULL)
        return (token->flags & TOKEN_FOR_ROUTE) != 0;
    if (sip->method == SIP_SUBSCRIBE)
        return account_allows_it(claim, usage_find(&claim->dialog, claim->sender, sip) != NULL);
    if (!method_may_start_something(sip->method))
        return true;
    if (clock_unix(claim->proxy->parts.clock) > (uint64_t)token->issued + CALL_TRUSTED_S)
        return false;
    if ((token->flags & TOKEN_FOR_ROUTE) != 0)
        return true;
    /* The call that a REFER starts must count against some account. */
    if (!claim->route_auth->is_up ||
        (sip->method == SIP_REFER && claim->own->account.name.len == 0))
        return false;
    return account_allows_it(claim, sip->method == SIP_INVITE);
}

bool route_auth_find_dialog(const struct proxy *proxy, const struct route_auth *route_auth,
                            const struct sip_message *request, struct dialog *dialog,
                            enum side *sender)
{
    return has_dialog_token(route_auth) && !route_auth->is_outsider &&
           dialogs_find(proxy->parts.dialogs, request, &route_auth->token.hop.flow.peer, dialog,
                        sender);
}

static bool read_token(struct claim *claim)
{
    struct route_auth *route_auth = claim->route_auth;
    const struct token *token = &route_auth->token;

    if (!find_token(claim->proxy, claim->request, route_auth))
        return false;
    if ((token->flags & TOKEN_IS_PATH) == 0 &&
        dialogs_find(claim->proxy->parts.dialogs, &claim->request->sip, &token->hop.flow.peer,
                     &claim->dialog, &claim->sender)) {
        claim->own = &claim->dialog.ends[claim->sender];
        claim->far = &claim->dialog.ends[other_side(claim->sender)];
    }
    if (!is_genuine(claim))
        return false;
    if (route_auth->is_outsider)
        claim->own = claim->far = NULL;
    route_auth->hop = claim->far != NULL && claim->far->has_moved ? claim->far->hop : token->hop;
    route_auth->is_renumbered = claim->own != NULL && claim->dialog.raised_cseq != 0;
    route_auth->is_up =
        claim->own != NULL && claim->dialog.has_call && claim->dialog.state == DIALOG_CONFIRMED;
    return true;
}

void route_auth_read(struct proxy *proxy, const struct message *request,
                     struct route_auth *route_auth)
{
    enum sip_method method = request->sip.method;
    struct claim claim = {.proxy = proxy, .request = request, .route_auth = route_auth};

    *route_auth =
        (struct route_auth){.is_from_pbx = servers_is_pbx(proxy->parts.servers, &request->flow)};
    route_auth->has_token = read_token(&claim);
    if (route_auth->is_from_pbx)
        route_auth->is_exempt = route_auth->has_token || method != SIP_ACK;
    else if (route_auth->has_token && keeps_to_terms(&claim))
        route_auth->is_exempt = needs_no_password(&claim);
    else if (method_may_start_something(method) && !route_auth->is_up)
        route_auth->has_token = false; /* another target, and no call: it is a new request */
}
