#include "request/register.h"

#include "base/container.h"
#include "request/check.h"
#include "request/realm.h"
#include "request/report.h"
#include "txn/server.h"

enum step check_register_domain(struct request *request)
{
    const struct sip_message *sip = &request->message->sip;

    if (sip->to.uri.scheme == SIP_SCHEME_OTHER)
        return request_require(request, verdict_explain(&request->verdict, REASON_MALFORMED_REQUEST,
                                                        "To is not a SIP URI"));
    if (find_realm(request, PARTY_CALLER) != NULL)
        return STEP_NEXT;
    return request_require(request, verdict_explain(&request->verdict, REASON_DOMAIN_NOT_SERVED,
                                                    "no realm has %.*s in its domains",
                                                    SLICE_ARGS(sip->uri.host)));
}

enum step check_register_extensions(struct request *request)
{
    const struct sip_message *sip = &request->message->sip;
    const slice path = SLICE("path");

    /* RFC 3327 section 5.3: a phone that did not ask for Path should learn that one was added. */
    if (sip_header_value(sip, SIP_PATH).ptr == NULL || sip_lists_tag(sip, SIP_SUPPORTED, path) ||
        sip_lists_tag(sip, SIP_REQUIRE, path))
        request->deferred = check_extensions(request, SIP_REQUIRE, SLICE(KNOWN_EXTENSIONS));
    else if (request_add_headers(request, SLICE("Unsupported: path\r\n")))
        request->deferred = verdict_explain(&request->verdict, REASON_UNSUPPORTED_EXTENSION,
                                            "Path without Supported: path");
    else
        request->deferred = REASON_OVERLOADED;
    return STEP_NEXT;
}

/* Authentication-Info is in `headers` so far, and belongs only in a 200. */
static void on_stored(struct registration *registration, slice headers)
{
    struct request *request = CONTAINER_OF(registration, struct request, registration);

    if (request->verdict.reason != REASON_ACCEPTED)
        request->headers.len = 0;
    if (!request_add_headers(request, headers))
        request->verdict.reason = REASON_OVERLOADED;
    request_resume(request);
}

enum step store_registration(struct request *request)
{
    struct requests *shared = request->shared;

    if (forwards_register(request))
        return request_require(request, verdict_explain(&request->verdict, REASON_OVERLOADED,
                                                        "a reload changed pbx.register"));
    request->txn = server_txn_new(shared->txns, request->message);
    if (request->txn == NULL)
        return request_require(request, REASON_OVERLOADED);
    request->registration = (struct registration){.request = request->message,
                                                  .verdict = &request->verdict,
                                                  .config = shared->config->registrar,
                                                  .sender = &shared->sender,
                                                  .done = on_stored};
    registrar_handle(&request->registration, shared->store, &request->caller,
                     clock_unix(shared->clock));
    return STEP_WAIT;
}

enum step answer_registration(struct request *request)
{
    const struct requests *shared = request->shared;
    const struct update_summary *summary = &request->registration.summary;
    struct sip_answer answer = {reason_info(request->verdict.reason)->status, SLICE("")};

    if (answer.status == 503)
        answer.headers = SLICE(RETRY_AFTER_HEADER);
    else if (request->headers.len > 0)
        answer.headers = writer_text(&request->headers);
    if (request->verdict.reason == REASON_ACCEPTED) {
        report_registration(shared->monitor, request->message, &request->verdict, summary);
        shared->sender.keep_open(shared->sender.context, &request->message->flow,
                                 request->caller.epoch, summary->longest);
        if (summary->added + summary->refreshed + summary->removed > 0)
            registrations_note(shared->registrations, &request->caller,
                               summary->removed > 0 ? 0 : summary->longest);
    } else {
        report_refusal(shared->monitor, request->message, &request->verdict, answer.status);
    }
    server_txn_answer(request->txn, &answer);
    return STEP_DONE;
}
