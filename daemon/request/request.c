#include "request/request.h"

#include "request/report.h"
#include "sip/scan.h"

static unsigned answer_status(const struct message *request, enum reason reason)
{
    unsigned status = reason_info(reason)->status;

    return status == 401 && request->sip.method != SIP_REGISTER ? 407 : status;
}

static void send_refusal(struct server *server, const struct message *request,
                         const struct verdict *verdict, slice headers, bool is_kept)
{
    unsigned status = answer_status(request, verdict->reason);
    const struct sip_answer answer = {status, status == 503 ? SLICE(RETRY_AFTER_HEADER) : headers};

    report_refusal(server->monitor, request, verdict, status);
    if (is_kept)
        txn_answer(server->txns, request, &answer);
    else
        txn_answer_statelessly(server->txns, request, &answer);
}

static void send_challenge(void *server, struct message *request, const struct verdict *verdict,
                           slice headers)
{
    send_refusal(server, request, verdict, headers, false);
}

static void send_kept_challenge(void *server, struct message *request,
                                const struct verdict *verdict, slice headers)
{
    send_refusal(server, request, verdict, headers, true);
}

bool exchange_may_answer(struct exchange *exchange)
{
    struct server *server = exchange->server;
    const struct flow *flow = &exchange->request->flow;

    if (bans_may_answer(server->monitor->bans, flow) || proxy_is_pbx(server->proxy, flow))
        return true;
    server->monitor->stats.withheld++;
    report_dropped(exchange->request, LEVEL_NOTICE,
                   "this unproven source has had too many answers");
    return false;
}

void exchange_refuse(struct exchange *exchange, enum reason reason)
{
    bool is_kept = exchange->verdict.is_proven || exchange->is_remembered;

    if (exchange->spend.is_wanted) {
        exchange_park(exchange);
        return;
    }
    exchange->verdict.reason = reason;
    if (!is_kept && !exchange_may_answer(exchange)) {
        /* A guess has been judged, and must be reported even though it gets no answer. */
        if (exchange->verdict.is_guess)
            report_refusal(exchange->server->monitor, exchange->request, &exchange->verdict,
                           answer_status(exchange->request, reason));
        return;
    }
    if (reason_info(reason)->status == 401)
        auth_challenge(exchange->server->auth, exchange->request, &exchange->verdict,
                       is_kept ? send_kept_challenge : send_challenge, exchange->server);
    else
        send_refusal(exchange->server, exchange->request, &exchange->verdict,
                     exchange->headers.overflowed ? SLICE("") : writer_text(&exchange->headers),
                     is_kept);
}

/*
 * Credentials are judged even when the outcome does not hang on them: left unspent, they would
 * serve whoever overheard them. And then a wrong password must be what is reported, or it could be
 * guessed at unseen.
 */
enum reason exchange_authenticate(struct exchange *exchange, const struct auth_request *request,
                                  enum reason so_far, bool is_exempt)
{
    const struct sip_message *sip = &exchange->request->sip;
    struct verdict *verdict = &exchange->verdict;
    bool is_decisive = so_far == REASON_ACCEPTED && !is_exempt;
    struct verdict_text detail;

    if (!is_decisive) {
        if (sip_header_value(sip, auth_credentials_header(sip)).ptr == NULL)
            return so_far;
        detail = verdict->detail;
        verdict->detail.len = 0;
    }
    auth_check(exchange->server->auth, request, &exchange->spend, verdict, &exchange->identity,
               &exchange->headers);
    if (verdict->reason == REASON_ACCEPTED)
        exchange->caller = &exchange->identity.aor;
    if (is_decisive || verdict->is_guess || exchange->spend.is_wanted)
        return verdict->reason;
    verdict->detail = detail;
    return so_far;
}

enum reason exchange_check_extensions(struct exchange *exchange, enum sip_header_id id, slice known)
{
    struct sip_cursor cursor = sip_cursor(&exchange->request->sip, id);
    char space[1024];
    struct writer unknown = WRITER_ON(space);
    slice tag;

    while (sip_next_element(&cursor, &tag)) {
        if (tag.len == 0 || slice_lists(known, tag))
            continue;
        bool is_token = scan_all(tag, SIP_CHAR_TOKEN);
        write_string(&unknown, unknown.len > 0 ? ", " : "");
        write_slice(&unknown, tag);
        if (!is_token || unknown.overflowed)
            return verdict_explain(&exchange->verdict, REASON_MALFORMED_REQUEST,
                                   "bad list of required extensions");
    }
    if (unknown.len == 0)
        return REASON_ACCEPTED;
    write_header(&exchange->headers, "Unsupported", writer_text(&unknown));
    return verdict_explain(&exchange->verdict, REASON_UNSUPPORTED_EXTENSION, "it requires %.*s",
                           (int)unknown.len, space);
}
