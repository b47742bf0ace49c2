#include "core/exchange.h"

#include "core/report.h"
#include "sip/scan.h"

unsigned answer_status(const struct message *request, enum reason reason, struct writer *headers)
{
    unsigned status = reason_info(reason)->status;

    if (status == 503)
        write_literal(headers, RETRY_AFTER_HEADER);
    return status == 401 && request->sip.method != SIP_REGISTER ? 407 : status;
}

void exchange_refuse(struct exchange *exchange, enum reason reason)
{
    unsigned status = answer_status(exchange->request, reason, &exchange->headers);
    slice headers = exchange->headers.overflowed ? SLICE("") : writer_text(&exchange->headers);
    const struct sip_answer answer = {status, headers};

    exchange->verdict.reason = reason;
    report_refusal(exchange->request, &exchange->verdict, status);
    if (exchange->verdict.is_proven || exchange->is_remembered)
        txn_answer(exchange->server->txns, exchange->request, &answer);
    else
        txn_answer_statelessly(exchange->server->txns, exchange->request, &answer);
}

/*
 * Credentials are judged even when the outcome does not hang on them: left unspent, they would
 * serve whoever overheard them. And then a wrong password must be what is reported, or it could be
 * guessed at unseen.
 */
enum reason exchange_authenticate(struct exchange *exchange, const struct gate_request *request,
                                  enum reason so_far, bool is_free)
{
    const struct sip_message *sip = &exchange->request->sip;
    struct verdict *verdict = &exchange->verdict;
    struct gate *gate = exchange->server->gate;

    if (so_far == REASON_ACCEPTED && !is_free) {
        gate_check(gate, request, verdict, &exchange->identity, &exchange->headers);
    } else if (sip_header_value(sip, gate_credentials_header(sip)).ptr == NULL) {
        return so_far;
    } else {
        char space[GATE_HEADERS_MAX];
        struct writer challenge = WRITER_ON(space);
        struct verdict_text detail = verdict->detail;

        verdict->detail.len = 0;
        gate_check(gate, request, verdict, &exchange->identity, &challenge);
        if (reason_info(verdict->reason)->is_guess) {
            exchange->headers.len = 0;
            write_slice(&exchange->headers, writer_text(&challenge));
            return verdict->reason;
        }
        verdict->detail = detail;
    }
    if (verdict->reason == REASON_ACCEPTED)
        exchange->caller = &exchange->identity.aor;
    return so_far == REASON_ACCEPTED && !is_free ? verdict->reason : so_far;
}

enum reason exchange_check_extensions(struct exchange *exchange, enum sip_header_id id, slice known)
{
    struct sip_cursor cursor = sip_cursor(&exchange->request->sip, id);
    char space[1024];
    struct writer unknown = WRITER_ON(space);
    slice tag;

    while (sip_next_element(&cursor, &tag)) {
        if (tag.len == 0 || slice_equal_nocase(tag, known))
            continue;
        write_string(&unknown, unknown.len > 0 ? ", " : "");
        write_slice(&unknown, tag);
        if (!scan_all(tag, SIP_CHAR_TOKEN) || unknown.overflowed)
            return verdict_explain(&exchange->verdict, REASON_MALFORMED_REQUEST,
                                   "bad list of required extensions");
    }
    if (unknown.len == 0)
        return REASON_ACCEPTED;
    write_header(&exchange->headers, "Unsupported", writer_text(&unknown));
    return verdict_explain(&exchange->verdict, REASON_UNSUPPORTED_EXTENSION, "it requires %.*s",
                           (int)unknown.len, space);
}
