#include "proxy/to_pbx.h"

#include "base/container.h"
#include "proxy/response_context.h"

const struct pbx *find_pbx(const struct proxy *proxy, const struct proxy_request *incoming,
                           const struct admission *admission)
{
    const struct route_auth *route_auth = incoming->route_auth;
    const struct servers *servers = proxy->parts.servers;
    const struct realm *realm =
        realm_by_name(proxy->parts.config, admission->accounts[CALLER].realm);

    if (route_auth->is_from_pbx)
        return NULL;
    if (realm != NULL &&
        (!route_auth->has_token || servers_is_pbx_of(servers, realm, &route_auth->hop.flow)))
        return servers_pbx(servers, realm);
    return route_auth->has_token ? servers_pbx_at(servers, &route_auth->hop.flow) : NULL;
}

/* The one that has authenticated, or whose end of a dialog this is; and only at its own PBX. */
static const struct account *account_to_log_in(const struct response_context *context,
                                               const struct pbx *pbx)
{
    const struct proxy_parts *parts = &context->proxy->parts;
    const struct dialog_account *sender = &context->accounts[CALLER];
    const struct realm *realm = realm_by_name(parts->config, sender->realm);

    if (realm == NULL || realm_pbx(parts->config, realm) != pbx->config)
        return NULL;
    return account_by_name(store_accounts(parts->store), sender->realm, sender->name);
}

static struct login *new_login(const struct response_context *context, const struct pbx *pbx)
{
    char space[USER_NAME_MAX];

    return login_new_for(context->proxy->parts.logins, pbx->config, account_to_log_in(context, pbx),
                         sip_claimed_user(&context->request->sip, space, sizeof(space)));
}

/* Inside a dialog it goes anyway, since most PBXes do not challenge there. */
static enum reason check_hold(const struct response_context *context)
{
    struct pending_state *pending = context->pending;

    return pending->login != NULL && !context->route_auth.has_token
               ? login_check_hold(pending->login, &pending->verdict)
               : REASON_ACCEPTED;
}

static enum reason explain_down(const struct response_context *context)
{
    return verdict_explain(&context->pending->verdict, REASON_PBX_DOWN,
                           "every server of the PBX is down");
}

static enum reason explain_wait(const struct response_context *context)
{
    return upstream_is_down(context->pbx)
               ? explain_down(context)
               : verdict_explain(&context->pending->verdict, REASON_PBX_BUSY,
                                 "too many requests wait for the PBX; see pbx.max_pending");
}

static void end_wait(struct response_context *context, enum reason reason)
{
    if (reason != REASON_ACCEPTED)
        context_refuse(context, reason);
    context->retry.fire(&context->retry);
}

static void on_turn(struct queue_entry *entry)
{
    struct response_context *context = CONTAINER_OF(entry, struct pending_state, entry)->context;

    end_wait(context, check_hold(context));
}

static void on_expired(struct queue_entry *entry)
{
    struct response_context *context = CONTAINER_OF(entry, struct pending_state, entry)->context;

    end_wait(context, explain_wait(context));
}

static enum priority priority_of(enum sip_method method, const struct admission *admission)
{
    if (method == SIP_REGISTER)
        return PRIORITY_REGISTRATION;
    return admission->is_call ? PRIORITY_CALL : PRIORITY_OTHER;
}

enum reason context_queue_for_pbx(struct response_context *context, const struct pbx *pbx,
                                  const struct admission *admission)
{
    struct pending_state *pending = context->pending;

    context->pbx = upstream_hold(pbx->upstream);
    context->logs_in = pbx->config->mode == REGISTER_LOGIN;
    if (context->txn == NULL)
        return REASON_ACCEPTED;
    if (context->logs_in && (pending->login = new_login(context, pbx)) == NULL)
        return REASON_OVERLOADED;
    /* The probes may be all that fails, and a wait may end in a 503. */
    if (admission->is_emergency && context->request->sip.method == SIP_INVITE) {
        if (context->logs_in)
            login_use_in_emergency(pending->login);
        return REASON_ACCEPTED;
    }
    if (upstream_is_down(pbx->upstream))
        return admission->is_emergency ? REASON_ACCEPTED : explain_down(context);
    enum reason reason = check_hold(context);
    if (reason != REASON_ACCEPTED)
        return reason;
    pending->entry = (struct queue_entry){
        .start = on_turn,
        .expire = on_expired,
        .account = admission->quota.share,
        .priority = priority_of(context->request->sip.method, admission),
        .goes_alone =
            context->logs_in && !context->route_auth.has_token && !login_is_proven(pending->login),
    };
    enum queue_result result = queue_enter(upstream_queue(pbx->upstream), &pending->entry);
    context->is_locating = result == QUEUE_WAITING;
    return result != QUEUE_FULL ? REASON_ACCEPTED : explain_wait(context);
}

/* Behind a PBX that is a proxy, a callee can send us a challenge too, and then guess at the answer.
 */
static bool is_from_pbx_itself(const struct branch *branch, const struct message *response)
{
    return !branch->has_rung && address_same_ip(&response->flow.peer, &branch->flow.peer) &&
           (response->flow.peer.port == branch->flow.peer.port ||
            servers_is_pbx(branch->context->proxy->parts.servers, &response->flow));
}

static enum login_step log_in(struct branch *branch, const struct message *response)
{
    const struct response_context *context = branch->context;
    struct verdict *verdict = &context->pending->verdict;
    bool is_challenge = sip_is_challenge(response->sip.status);

    if (is_challenge && context->accounts[CALLER].name.len == 0) {
        verdict->reason = verdict_explain(verdict, REASON_NO_SUCH_TRANSACTION,
                                          "the PBX challenges in a dialog of no known account");
        return LOGIN_FAILED;
    }
    if (is_from_pbx_itself(branch, response))
        return login_take_response(context->pending->login, &response->sip, verdict);
    if (!is_challenge)
        return LOGIN_PASSED;
    verdict->reason = verdict_explain(verdict, REASON_PBX_LOGIN_FAILED,
                                      "the challenge comes from someone behind the PBX");
    return LOGIN_FAILED;
}

enum login_step branch_take_pbx_response(struct branch *branch, const struct message *response)
{
    const struct response_context *context = branch->context;
    enum login_step step = LOGIN_PASSED;

    if (context->logs_in && response->sip.status > 100)
        step = log_in(branch, response);
    branch->has_rung |= response->sip.status / 100 == 1 && response->sip.status > 100;
    /* A 100 may come before the challenge, and so says nothing of a login. */
    if (step != LOGIN_RETRY && (response->sip.status > 100 || !context->pending->entry.goes_alone))
        queue_leave(&context->pending->entry);
    return step;
}
