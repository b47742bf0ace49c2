#include "request/check.h"

#include "request/refuse.h"
#include "sip/scan.h"

/* RFC 3261 section 7.1 makes `invite` another method, but Asterisk would place the call. */
static bool is_method_in_other_case(const struct sip_message *sip)
{
    for (enum sip_method known = SIP_REGISTER;
         sip->method == SIP_OTHER_METHOD && known < SIP_METHODS; known++) {
        if (slice_equal_nocase(sip->method_name, sip_method_name(known)))
            return true;
    }
    return false;
}

enum step check_syntax(struct request *request)
{
    static const enum reason BY_FAULT[] = {
        [SIP_MALFORMED] = REASON_MALFORMED_REQUEST,
        [SIP_WRONG_VERSION] = REASON_UNSUPPORTED_VERSION,
        [SIP_TOO_LARGE] = REASON_MESSAGE_TOO_LARGE,
    };
    const struct sip_message *sip = &request->message->sip;

    if (sip->fault != SIP_WELL_FORMED)
        return request_require(request, verdict_explain(&request->verdict, BY_FAULT[sip->fault],
                                                        "%s", sip->fault_detail));
    if (is_method_in_other_case(sip))
        return request_require(request, verdict_explain(&request->verdict, REASON_MALFORMED_REQUEST,
                                                        "the method must be in capitals"));
    return request_require(request, sip->uri.scheme == SIP_SCHEME_OTHER ? REASON_UNSUPPORTED_SCHEME
                                                                        : REASON_ACCEPTED);
}

enum step check_not_stopping(struct request *request)
{
    if (!request->shared->is_stopping || request->message->sip.to.tag.ptr != NULL)
        return STEP_NEXT;
    return request_require(
        request, verdict_explain(&request->verdict, REASON_OVERLOADED, "the daemon is stopping"));
}

enum reason check_extensions(struct request *request, enum sip_header_id id, slice known)
{
    struct sip_cursor cursor = sip_cursor(&request->message->sip, id);
    char space[1024];
    char line_space[sizeof(space) + 32];
    struct writer unknown = WRITER_ON(space);
    struct writer line = WRITER_ON(line_space);
    slice tag;

    while (sip_next_element(&cursor, &tag)) {
        if (tag.len == 0 || slice_lists(known, tag))
            continue;
        bool is_token = scan_all(tag, SIP_CHAR_TOKEN);
        write_string(&unknown, unknown.len > 0 ? ", " : "");
        write_slice(&unknown, tag);
        if (!is_token || unknown.overflowed)
            return verdict_explain(&request->verdict, REASON_MALFORMED_REQUEST,
                                   "bad list of required extensions");
    }
    if (unknown.len == 0)
        return REASON_ACCEPTED;
    write_header(&line, "Unsupported", writer_text(&unknown));
    if (!request_add_headers(request, writer_text(&line)))
        return REASON_OVERLOADED;
    return verdict_explain(&request->verdict, REASON_UNSUPPORTED_EXTENSION, "it requires %.*s",
                           (int)unknown.len, space);
}

static bool is_keepalive_notify(const struct sip_message *sip)
{
    slice event = sip_header_value(sip, SIP_EVENT);

    event = slice_trim(slice_split(&event, ';'));
    return sip->method == SIP_NOTIFY && (slice_equal_nocase(event, SLICE("keep-alive")) ||
                                         slice_equal_nocase(event, SLICE("keepalive")));
}

bool is_ping(const struct request *request)
{
    const struct config *config = request->shared->config;
    const struct sip_message *sip = &request->message->sip;

    /* A phone's Contact may look like us, so one inside a dialog is for the proxy to judge. */
    return (sip->method == SIP_OPTIONS || is_keepalive_notify(sip)) && sip->uri.user.len == 0 &&
           sip->to.tag.ptr == NULL &&
           (realm_by_domain(config, sip->uri.host) != NULL ||
            config_has_address(config, &request->message->flow, sip->uri.host));
}

enum step answer_ping(struct request *request)
{
    static const struct sip_answer ANSWER = {
        200, SLICE_INIT("Allow: REGISTER, OPTIONS\r\nSupported: " KNOWN_EXTENSIONS "\r\n")};
    enum reason reason = check_extensions(request, SIP_REQUIRE, SLICE(KNOWN_EXTENSIONS));

    if (reason != REASON_ACCEPTED)
        return request_require(request, reason);
    if (may_answer_stranger(request))
        txn_answer_statelessly(request->shared->txns, request->message, &ANSWER);
    return STEP_DONE;
}
