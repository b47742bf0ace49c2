#include "request/authenticate.h"

#include "auth/auth.h"
#include "auth/login.h"
#include "base/container.h"
#include "proxy/route_auth.h"
#include "request/realm.h"

enum { NONCE_WAITS_MAX = 4096 };

static bool hangs_on_credentials(const struct request *request)
{
    return request->deferred == REASON_ACCEPTED && !request->route_auth.is_exempt;
}

static bool has_credentials_to_judge(const struct request *request)
{
    const struct route_auth *route_auth = &request->route_auth;
    const struct sip_message *sip = &request->message->sip;

    /* Some phones copy the INVITE's credentials into their BYE. That is no guess at a password. */
    if (route_auth->is_from_pbx ||
        (route_auth->is_exempt && !method_may_start_something(sip->method)))
        return false;
    return sip_header_value(sip, auth_credentials_header(sip)).ptr != NULL;
}

enum step verify_digest(struct request *request)
{
    const struct message *message = request->message;
    struct attempt *attempt = &request->attempt;

    if (!hangs_on_credentials(request) && !has_credentials_to_judge(request))
        return STEP_NEXT;
    attempt->realm = find_realm(request, PARTY_CALLER);
    if (attempt->realm == NULL)
        return STEP_NEXT;
    attempt->auth = request->shared->auth;
    attempt->request = message;
    attempt->verdict = &request->verdict;
    attempt->is_from_pbx =
        message->sip.method == SIP_REGISTER &&
        servers_is_pbx_of(request->shared->servers, attempt->realm, &message->flow);
    verdict_text_set(&request->deferred_detail, verdict_text(&request->verdict.detail));
    request->verdict.detail.len = 0;
    auth_verify(attempt, &request->nonce_use);
    return STEP_NEXT;
}

static void on_consumed(struct nonce_use *use, enum nonce_result result)
{
    struct request *request = CONTAINER_OF(use, struct request, nonce_use);

    request->shared->nonce_waits--;
    request->nonce_result = result;
    request_resume(request);
}

enum step consume_nonce(struct request *request)
{
    struct requests *shared = request->shared;

    request->nonce_result = NONCE_UNAVAILABLE;
    if (request->attempt.realm == NULL || request->verdict.reason != REASON_ACCEPTED ||
        shared->nonce_waits == NONCE_WAITS_MAX)
        return STEP_NEXT;
    shared->nonce_waits++;
    request->nonce_use.done = on_consumed;
    store_consume_nonce(shared->store, &request->nonce_use);
    return STEP_WAIT;
}

enum step authorize(struct request *request)
{
    const struct sip_message *sip = &request->message->sip;
    struct verdict *verdict = &request->verdict;
    char space[AUTH_HEADERS_MAX];
    struct writer proof = WRITER_ON(space);

    if (request->attempt.realm == NULL && hangs_on_credentials(request))
        return request_require(request, verdict_explain(verdict, REASON_DOMAIN_NOT_SERVED,
                                                        "no realm has %.*s or %.*s in its domains",
                                                        SLICE_ARGS(sip->from.uri.host),
                                                        SLICE_ARGS(sip->uri.host)));
    if (request->attempt.realm == NULL)
        return request_require(request, request->deferred);
    request->attempt.is_in_dialog =
        request->route_auth.has_token && !request->route_auth.has_new_from;
    auth_conclude(&request->attempt, request->nonce_result, &request->caller, &proof);
    if (verdict->reason == REASON_ACCEPTED && !request_add_headers(request, writer_text(&proof)))
        return request_require(request, REASON_OVERLOADED);
    if (hangs_on_credentials(request) || verdict->is_guess)
        return request_require(request, verdict->reason);
    verdict_text_set(&verdict->detail, verdict_text(&request->deferred_detail));
    return request_require(request, request->deferred);
}
