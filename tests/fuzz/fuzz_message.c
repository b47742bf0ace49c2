/* A SIP message: parsing it, its header fields, and what is written in reply. */
#include "fuzz.h"
#include "support_sip.h"

#include "sip/frame.h"
#include "sip/outbound.h"
#include "sip/request.h"
#include "sip/response.h"

static void check_element(slice element)
{
    struct sip_name_addr address;
    struct sip_via via;
    uint16_t q;

    if (sip_via_parse(element, &via))
        assert_inside(element, via.transport, via.host, via.source_params, via.branch);
    if (!sip_name_addr_parse(element, &address))
        return;
    struct sip_uri uri = address.uri;
    assert_inside(element, uri.text, address.params, address.tag);
    assert_inside(uri.text, uri.user, uri.password, uri.host, uri.params, uri.headers);
    assert_inside(element, outbound_instance(address.params));
    if (sip_q_parse(param_of(address.params, "q"), &q))
        assert_in_range(q, 0, 1000);
}

static void check_headers(const struct sip_message *message)
{
    for (size_t i = 0; i < message->header_count; i++) {
        struct sip_header header = sip_header_at(message, i);

        assert_inside(message->text, header.line);
        assert_inside(header.line, header.value);
    }
    for (enum sip_header_id id = SIP_VIA; id < SIP_HEADER_IDS; id++) {
        struct sip_cursor cursor = sip_cursor(message, id);
        slice element;

        while (sip_next_element(&cursor, &element)) {
            assert_inside(message->text, element);
            check_element(exact_copy(element));
        }
    }
}

/* Whatever came in, it must not add a line of its own to a response, or end the headers early. */
static void check_lines(slice response)
{
    static const char *const STARTS[] = {
        " ", "\t", "Via: ", "From: ", "To: ", "Call-ID: ", "CSeq: ", "Content-Length: 0\r",
    };

    assert_text(slice_split(&response, '\n'), "SIP/2.0 400 Bad Request\r");
    while (!slice_equal(response, SLICE("\r\n"))) {
        slice line = slice_split(&response, '\n');
        bool is_ours = false;

        for (size_t i = 0; i < COUNT_OF(STARTS); i++)
            is_ours = is_ours || slice_starts_with(line, sipauth_text(STARTS[i]));
        expect(is_ours && slice_find(line, '\r') + 1 == line.len, "stray line: %.*s", (int)line.len,
               line.ptr);
    }
}

static void check_same_transaction(slice text, const struct sip_message *request)
{
    /* What we add may take the largest request past a limit. */
    if (request->header_count == SIP_HEADERS_MAX || text.len > SIP_MESSAGE_MAX)
        return;
    const struct sip_message *derived = parsed_message(text);

    assert_slice(derived->via.branch, request->via.branch);
    assert_slice(derived->call_id, request->call_id);
    assert_slice(derived->from.tag, request->from.tag);
    assert_int_equal(derived->cseq, request->cseq);
}

static void check_cancel_and_ack(const struct sip_message *invite)
{
    struct writer cancel = scratch_writer(2 * invite->text.len + 1024);
    struct writer ack = scratch_writer(cancel.capacity);

    write_cancel(&cancel, invite, SLICE(""));
    check_same_transaction(writer_text(&cancel), invite);
    write_ack(&ack, invite, invite);
    check_same_transaction(writer_text(&ack), invite);
}

static void check_response(const struct sip_message *request)
{
    struct writer out = scratch_writer(2 * request->text.len + 1024);

    write_response(&out, request, &(struct sip_source){SLICE("192.0.2.1"), 5060}, SLICE("t"),
                   &(struct sip_answer){.status = 400});
    assert_false(out.overflowed);
    check_lines(writer_text(&out));
    if (request->fault == SIP_WELL_FORMED)
        check_same_transaction(writer_text(&out), request);
}

/* If the two disagreed, bytes could pass as a body for one and as a message for the other. */
static void check_framing(slice text, const struct sip_message *message)
{
    size_t length = 0;
    enum sip_frame kind = sip_frame_next(&(struct sip_framer){0}, text, SIP_MESSAGE_MAX, &length);

    assert_true(kind == SIP_FRAME_INCOMPLETE || length <= text.len);
    if (message->fault != SIP_WELL_FORMED || message->text.ptr != text.ptr)
        return;
    if (sip_header_value(message, SIP_CONTENT_LENGTH).ptr == NULL) {
        assert_int_equal(kind, SIP_FRAME_NO_LENGTH);
    } else {
        assert_int_equal(kind, SIP_FRAME_MESSAGE);
        assert_int_equal(length, message->text.len);
    }
}

static bool check(slice text)
{
    struct sip_message message;
    bool is_well_formed = sip_parse(text, &message) == SIP_WELL_FORMED;

    assert_true(is_well_formed || message.fault_detail != NULL);
    assert_inside(text, message.text, message.method_name, message.uri.text, message.phrase,
                  message.call_id, message.body);
    check_headers(&message);
    check_response(&message);
    check_framing(text, &message);
    if (is_well_formed && message.is_request && message.uri.scheme != SIP_SCHEME_OTHER)
        check_cancel_and_ack(&message);
    return is_well_formed;
}

const struct fuzz_target TARGET = {.check = check};
