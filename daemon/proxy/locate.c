#include "proxy/locate.h"

#include "base/container.h"
#include "proxy/admission.h"
#include "proxy/branch.h"
#include "proxy/registration.h"
#include "proxy/renumber.h"
#include "proxy/response_context.h"
#include "proxy/route_auth.h"
#include "proxy/to_pbx.h"
#include "sip/outbound.h"
#include "sip/scan.h"
#include "text/encoding.h"

enum {
    RESOLVE_POLL_MS = 50,
    CALL_KEEPS_CONNECTION_S = 12 * 3600, /* we may never see it end, so this is only a bound */
};

static const struct realm *realm_of_caller(const struct proxy *proxy,
                                           const struct proxy_request *incoming)
{
    return incoming->caller != NULL ? realm_by_name(proxy->parts.config, incoming->caller->realm)
                                    : NULL;
}

static struct upstream *find_upstream(const struct proxy *proxy,
                                      const struct proxy_request *incoming)
{
    const struct pbx *pbx =
        incoming->route_auth->is_from_pbx
            ? NULL
            : servers_pbx(proxy->parts.servers, realm_of_caller(proxy, incoming));

    return pbx != NULL ? pbx->upstream
                       : servers_route(proxy->parts.servers, incoming->request->sip.uri.host);
}

/* NULL if no account has the name. */
static const struct account *owner_of(const struct proxy *proxy, const struct callee *callee)
{
    return account_by_name_or_alias(store_accounts(proxy->parts.store),
                                    verdict_text(&callee->realm),
                                    (slice){callee->user, callee->user_len});
}

static void set_callee(struct callee *callee, const struct realm *realm, slice escaped_user)
{
    struct writer user = WRITER_ON(callee->user);

    verdict_text_set(&callee->realm, realm != NULL ? realm->name : SLICE(""));
    callee->user_len = percent_decode(&user, escaped_user) ? user.len : 0;
    callee->names_tried = 0;
}

static void set_known_callee(struct callee *callee, const struct dialog_account *account)
{
    struct writer user = WRITER_ON(callee->user);

    verdict_text_set(&callee->realm, account->realm);
    write_slice(&user, account->name);
    callee->user_len = user.len;
}

/* The user that was called, then the account's name, then its aliases. Empty after the last. */
static slice next_name(struct callee *callee, const struct account *owner)
{
    slice aliases = sipauth_text(owner->aliases);
    size_t turn = callee->names_tried++;
    slice name = turn == 0 ? (slice){callee->user, callee->user_len} : sipauth_text(owner->name);

    for (; turn > 1; turn--)
        name = slice_split(&aliases, '\n');
    return name;
}

static void forward_by_token(struct response_context *context, const struct hop *hop)
{
    context_fork(context, &(struct target){.hop = *hop}, 1);
}

static void look_up_next_name(struct response_context *context)
{
    const struct account *owner = owner_of(context->proxy, &context->pending->callee);
    slice name = owner != NULL ? next_name(&context->pending->callee, owner) : SLICE("");

    if (name.len > 0) {
        context->is_locating = true;
        store_bindings(
            context->proxy->parts.store,
            &(struct aor){verdict_text(&context->pending->callee.realm), name, owner->epoch},
            &context->lookup);
        return;
    }
    if (context->route_auth.has_token)
        forward_by_token(context, &context->route_auth.hop);
    else
        context_refuse(context, REASON_NOT_REGISTERED);
    context_settle(context);
}

/* False for a binding that cannot take the request. */
static bool target_of(struct response_context *context, const struct binding *binding,
                      struct target *target)
{
    const struct proxy_parts *parts = &context->proxy->parts;
    const struct realm *realm =
        realm_by_name(parts->config, verdict_text(&context->pending->callee.realm));
    slice path = binding->path;
    struct sip_name_addr next;

    if (!sip_uri_parse(binding->uri, &next.uri))
        return false;
    bool is_sips = next.uri.scheme == SIP_SCHEME_SIPS;
    if (path.len > 0 && !sip_name_addr_parse(scan_element(&path), &next))
        return false;
    /* RFC 5626 section 7: where we are the phone's first hop, only its flow will do. */
    bool is_own_flow = binding->path.len == 0 && outbound_instance(binding->params).len > 0;
    *target = (struct target){
        .hop = servers_hop(context->proxy->parts.servers, &binding->flow,
                           is_own_flow ? 0 : binding->via_port, &next.uri),
        .uri = binding->uri,
        .path = binding->path,
        .needs_tls =
            is_sips || next.uri.scheme == SIP_SCHEME_SIPS || (realm != NULL && realm->require_tls),
    };
    /* RFC 5630 section 5.3: a sip: Contact would free the proxies after us from using TLS. */
    if (binding->path.len > 0 && !is_sips && context_is_sips(context)) {
        context->lacks_tls = true;
        return false;
    }
    return true;
}

/* The place of the first target that has this instance, from 1; or 0 without one. */
static uint8_t number_instance(const slice *instances, size_t last)
{
    size_t first = 0;

    while (!slice_equal_nocase(instances[first], instances[last]))
        first++;
    return instances[last].len > 0 ? (uint8_t)(first + 1) : 0;
}

/* Each of these two returns whether the bindings held what it was looking for. */
static bool fork_to_bindings(struct response_context *context, slice bindings)
{
    uint32_t now = clock_unix(context->proxy->parts.clock);
    struct target targets[BREADTH_MAX];
    slice instances[BREADTH_MAX];
    struct binding binding;
    uint32_t count = 0;
    uint32_t phones = 0;

    while (count < BREADTH_MAX && binding_next(&bindings, now, &binding)) {
        if (!target_of(context, &binding, &targets[count]))
            continue;
        if (!sip_param_find(binding.params, SLICE("+sip.instance"), &instances[count]))
            instances[count] = SLICE_ABSENT;
        uint8_t instance = targets[count].instance = number_instance(instances, count);
        count++;
        phones += instance == 0 || instance == count;
        /* Bindings go from old to new, and a phone's newest flow is the likeliest to be alive. */
        for (size_t i = 0; instance != 0 && i + 1 < count; i++) {
            if (targets[i].instance != instance)
                continue;
            struct target older = targets[i];
            targets[i] = targets[count - 1];
            targets[count - 1] = older;
        }
    }
    if (phones == 0)
        return context->lacks_tls;
    context->breadth /= phones;
    if (context->breadth == 0)
        context_refuse(context, REASON_TOO_MANY_BRANCHES);
    context_fork(context, targets, count);
    return true;
}

/*
 * The phone's connection has closed. Its new one is the newest open one from the same IP address,
 * or better, the one that registered the very Contact that the request is for.
 */
static bool follow_to_new_connection(struct response_context *context, slice bindings)
{
    const struct proxy_parts *parts = &context->proxy->parts;
    const struct flow *old = &context->route_auth.hop.flow;
    struct binding binding;
    struct hop newest;
    struct sip_uri uri;
    bool found = false;

    while (binding_next(&bindings, clock_unix(parts->clock), &binding)) {
        if (binding.flow.transport != old->transport ||
            !address_same_ip(&binding.flow.peer, &old->peer) ||
            !parts->sender.is_usable(parts->sender.context, &binding.flow))
            continue;
        newest = (struct hop){.flow = binding.flow};
        found = true;
        if (sip_uri_parse(binding.uri, &uri) && sip_uri_equal(&uri, &context->request->sip.uri))
            break;
    }
    if (found)
        forward_by_token(context, &newest);
    return found;
}

static void on_bindings(struct store_request *lookup, enum store_result result, slice bindings)
{
    struct response_context *context = CONTAINER_OF(lookup, struct response_context, lookup);

    context->is_locating = false;
    if (result != STORE_DONE && !context->route_auth.has_token) {
        context_refuse(context, REASON_STORE_UNAVAILABLE);
    } else if (!(context->route_auth.has_token ? follow_to_new_connection(context, bindings)
                                               : fork_to_bindings(context, bindings))) {
        look_up_next_name(context);
        return;
    }
    context_settle(context);
}

static void start_on_upstream(struct response_context *context)
{
    if (!context_next_server(context)) {
        context->is_locating = upstream_is_resolving(context->upstream);
        if (context->is_locating)
            timer_start(context->proxy->parts.clock, &context->retry, RESOLVE_POLL_MS);
        else
            context_refuse(context,
                           context->lacks_tls ? REASON_NO_SECURE_PATH : REASON_UNREACHABLE);
    }
    context_settle(context);
}

static void start_on_token(struct response_context *context)
{
    const struct proxy_parts *parts = &context->proxy->parts;
    const struct sip_message *request = &context->request->sip;
    const struct dialog_account *known = &context->accounts[CALLEE];
    const struct hop *hop = &context->route_auth.hop;

    /* Not along a Path, since the PBX has the phone's new one too. */
    if (has_dialog_token(&context->route_auth) &&
        !parts->sender.is_usable(parts->sender.context, &hop->flow)) {
        if (known->name.len > 0)
            set_known_callee(&context->pending->callee, known);
        else
            set_callee(&context->pending->callee, proxy_realm_of(context->proxy, &request->to.uri),
                       request->to.uri.user);
    }
    look_up_next_name(context);
}

static void start(struct timer *retry)
{
    struct response_context *context = CONTAINER_OF(retry, struct response_context, retry);

    context->is_locating = false;
    if (!context->is_closed && context->route_auth.has_token &&
        (context->logs_in || context->route_auth.is_renumbered) &&
        !context_renumber(context, false))
        context_abort(context, "its dialog has no CSeq left");
    if (context->is_closed)
        context_settle(context);
    else if (context->route_auth.has_token)
        start_on_token(context);
    else if (context->upstream != NULL)
        start_on_upstream(context);
    else
        look_up_next_name(context);
}

/* A realm's phones are called by its PBX alone or, if it has none, by phones. */
static bool may_call_into(const struct proxy *proxy, const struct proxy_request *incoming)
{
    const struct servers *servers = proxy->parts.servers;

    return incoming->route_auth->is_from_pbx
               ? servers_is_pbx_of(servers, incoming->callee_realm, &incoming->request->flow)
               : servers_pbx(servers, incoming->callee_realm) == NULL;
}

static enum reason find_callee(const struct proxy *proxy, const struct proxy_request *incoming,
                               struct callee *callee)
{
    const struct sip_uri *uri = &incoming->request->sip.uri;

    set_callee(callee, incoming->callee_realm, uri->user);
    if (callee->realm.len == 0)
        return verdict_explain(incoming->verdict, REASON_DOMAIN_NOT_SERVED,
                               "%.*s is neither served nor in proxy.routes", SLICE_ARGS(uri->host));
    if (!may_call_into(proxy, incoming))
        return verdict_explain(incoming->verdict, REASON_DOMAIN_NOT_SERVED,
                               "the caller and the realm %s do not have the same PBX",
                               incoming->callee_realm->name.ptr);
    return owner_of(proxy, callee) != NULL
               ? REASON_ACCEPTED
               : verdict_explain(incoming->verdict, REASON_NO_SUCH_USER, "no account has %.*s",
                                 SLICE_ARGS(uri->user));
}

static void keep_connection(const struct proxy *proxy, const struct proxy_request *incoming)
{
    const struct sender *sender = &proxy->parts.sender;

    if (incoming->route_auth->is_from_pbx ||
        (incoming->caller != NULL && incoming->request->sip.method == SIP_INVITE))
        sender->keep_open(sender->context, &incoming->request->flow,
                          incoming->caller != NULL ? incoming->caller->epoch : 0,
                          CALL_KEEPS_CONNECTION_S);
}

enum reason proxy_forward(struct proxy *proxy, const struct proxy_request *incoming)
{
    bool has_token = incoming->route_auth->has_token;
    struct upstream *upstream = has_token ? NULL : find_upstream(proxy, incoming);
    struct callee callee = {0};
    struct admission admission;

    /* Every proxied request passes here, so this is the last place to notice a caller's mistake. */
    if (incoming->caller == NULL && !incoming->route_auth->is_exempt)
        return REASON_INTERNAL_ERROR;
    const struct account *owner = NULL;
    enum reason reason = REASON_ACCEPTED;
    if (has_token && !has_dialog_token(incoming->route_auth))
        reason = find_path_owner(proxy, incoming, &owner);
    else if (!has_token && upstream == NULL)
        reason = find_callee(proxy, incoming, &callee);
    if (reason == REASON_ACCEPTED)
        reason = admission_check(proxy, incoming, has_token ? owner : owner_of(proxy, &callee),
                                 &admission);
    if (reason != REASON_ACCEPTED)
        return reason;
    const struct pbx *pbx = find_pbx(proxy, incoming, &admission);
    struct response_context *context =
        context_new(proxy, incoming, admission.accounts, &admission.quota);
    if (context == NULL)
        return verdict_explain(incoming->verdict, REASON_OVERLOADED,
                               "see limits.transaction_memory");
    if (!admission_apply(context, &admission)) {
        context_abort(context, "its dialog is too large, or limits.dialog_memory is full");
        context_settle(context);
        return REASON_ACCEPTED;
    }
    keep_connection(proxy, incoming);
    context->pending->verdict.reason = REASON_ACCEPTED;
    context->upstream = upstream != NULL ? upstream_hold(upstream) : NULL;
    context->is_to_route = upstream != NULL && pbx == NULL;
    context->pending->callee = callee;
    context->lookup.done = on_bindings;
    context->retry.fire = start;
    if (pbx != NULL &&
        (reason = context_queue_for_pbx(context, pbx, &admission)) != REASON_ACCEPTED)
        context_refuse(context, reason);
    if (!context->is_locating)
        start(&context->retry);
    return REASON_ACCEPTED;
}
