#include "request/forward.h"

#include "proxy/locate.h"
#include "proxy/route_auth.h"
#include "proxy/validate.h"
#include "request/check.h"
#include "request/realm.h"
#include "request/report.h"

enum step read_route(struct request *request)
{
    route_auth_read(request->shared->proxy, request->message, &request->route_auth);
    return STEP_NEXT;
}

enum step read_route_after_wait(struct request *request)
{
    return request->has_waited ? read_route(request) : STEP_NEXT;
}

static enum reason validate(struct request *request)
{
    return proxy_validate(request->shared->proxy, request->message, &request->route_auth,
                          &request->verdict);
}

enum step check_proxying(struct request *request)
{
    request->deferred = validate(request);
    if (request->deferred == REASON_ACCEPTED)
        request->deferred = check_extensions(request, SIP_PROXY_REQUIRE, SLICE_ABSENT);
    return STEP_NEXT;
}

static enum reason forward(struct request *request)
{
    const struct proxy_request incoming = {
        .request = request->message,
        .route_auth = &request->route_auth,
        .caller = request->caller.user.ptr != NULL ? &request->caller : NULL,
        .callee_realm = find_realm(request, PARTY_CALLEE),
        .proof = writer_text(&request->headers),
        .verdict = &request->verdict,
    };

    return proxy_forward(request->shared->proxy, &incoming);
}

enum step hand_to_proxy(struct request *request)
{
    if (request->message->sip.method == SIP_REGISTER && !forwards_register(request))
        return request_require(request, verdict_explain(&request->verdict, REASON_OVERLOADED,
                                                        "a reload changed pbx.register"));
    enum reason reason = forward(request);
    return reason == REASON_ACCEPTED ? STEP_DONE : request_require(request, reason);
}

enum step forward_ack(struct request *request)
{
    bool has_token = request->route_auth.has_token;

    if (!request->route_auth.is_exempt)
        report_dropped(request->message, has_token ? LEVEL_NOTICE : LEVEL_DEBUG,
                       has_token ? "an ACK does not keep to its dialog" : "an ACK has no token");
    else if (validate(request) != REASON_ACCEPTED || forward(request) != REASON_ACCEPTED)
        report_dropped(request->message, LEVEL_NOTICE, "an ACK cannot be forwarded");
    return STEP_DONE;
}

enum step refuse_cancel(struct request *request)
{
    return request_require(request, REASON_NO_SUCH_TRANSACTION);
}
