#include "core/exchange.h"

#include "core/report.h"
#include "sip/scan.h"

unsigned answer_status(enum reason reason, struct writer *headers)
{
    unsigned status = reason_info(reason)->status;

    if (status == 503)
        write_literal(headers, "Retry-After: 5\r\n");
    return status;
}

void exchange_refuse(struct exchange *exchange, enum reason reason)
{
    unsigned status = answer_status(reason, &exchange->headers);
    slice headers = exchange->headers.overflowed ? SLICE("") : writer_text(&exchange->headers);
    const struct sip_answer answer = {status, headers};

    exchange->verdict.reason = reason;
    report_refusal(exchange->request, &exchange->verdict, status);
    if (exchange->verdict.is_proven)
        txn_answer(exchange->server->txns, exchange->request, &answer);
    else
        txn_answer_statelessly(exchange->server->txns, exchange->request, &answer);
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
