/* Properties that hold for any bytes, checked on seeded mutations of sound messages. */
#include "support_corpus.h"
#include "support_sip.h"

#include "sip/frame.h"
#include "sip/response.h"

static const slice REQUEST = SLICE_INIT(
    "REGISTER sips:u%41:p@[2001:db8::1]:5061;lr;a=b SIP/2.0\r\n"
    "v: SIP/2.0/UDP [::1]:5070\r\n ;rport;x=\"a,\r\n b\";branch=z9hG4bK1 ,\r\n SIP/2.0/TCP h\r\n"
    "From: \"A \\\"\" <sip:a@h>;tag=1\r\n"
    "To: sip:a@h\r\n"
    "i: c\r\n"
    "CSeq: 1\r\n\tREGISTER\r\n"
    "m: B <sip:b,c@h?x=%20&y=>;q=0.5, sip:d@h;+i=\"<u>\"\r\n"
    "Authorization: Digest username*=UTF-8''%c3%a4, realm=\"\\r\", nonce=\"n\", uri=\"sip:h\",\r\n"
    " qop=auth-int, nc=00000001, cnonce=c, response=\"00000000000000000000000000000000\"\r\n"
    "l: 4\r\n\r\nbody");

static slice mutated(slice text, uint64_t *seed)
{
    static const char SPECIAL[] = "\r\n \t\"\\<>[]%,;:=@?/'09\xff";

    for (uint32_t edits = 1 + random_below(seed, 3); edits > 0; edits--) {
        struct writer out = scratch_writer(text.len + 32);
        size_t at = random_below(seed, (uint32_t)text.len + 1);
        uint32_t kind = random_below(seed, 16);

        write_slice(&out, slice_head(text, at));
        if (kind < 10) /* the terminating NUL is one of the choices */
            write_char(&out, SPECIAL[random_below(seed, sizeof(SPECIAL))]);
        else if (kind < 13)
            write_slice(&out,
                        slice_head(slice_skip(text, random_below(seed, (uint32_t)text.len)), 32));
        if (kind < 15)
            write_slice(&out, slice_skip(text, at + random_below(seed, 3)));
        text = exact_copy(writer_text(&out));
    }
    return text;
}

static void check_inside(slice whole, const slice *parts, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        uintptr_t offset = (uintptr_t)parts[i].ptr - (uintptr_t)whole.ptr;

        assert_true(parts[i].ptr == NULL
                        ? parts[i].len == 0
                        : offset <= whole.len && parts[i].len <= whole.len - offset);
    }
}

#define assert_inside(whole, ...)                                                                  \
    check_inside(whole, (slice[]){__VA_ARGS__}, COUNT_OF(((slice[]){__VA_ARGS__})))

static void check_element(slice element)
{
    struct sip_name_addr address;
    struct sip_via via;

    if (sip_via_parse(element, &via))
        assert_inside(element, via.transport, via.host, via.params, via.branch);
    if (!sip_name_addr_parse(element, &address))
        return;
    struct sip_uri uri = address.uri;
    assert_inside(element, uri.text, address.params, address.tag);
    assert_inside(uri.text, uri.user, uri.password, uri.host, uri.params, uri.headers);
    if (uri.scheme == SIP_SCHEME_OTHER)
        return;
    /* Another spelling of the scheme takes the comparison past its byte-for-byte shortcut. */
    slice respelled = exact_copy(uri.text);
    *(char *)respelled.ptr ^= 'a' - 'A';
    assert_true(sip_uri_parse(respelled, &uri));
    assert_int_equal(sip_uri_equal(&uri, &address.uri), sip_uri_equal(&address.uri, &uri));
}

static void check_credentials(slice value)
{
    static const uint8_t ha1[SIPAUTH_HASH_MAX];
    struct sipauth_credentials credentials;
    const char *problem;

    if (sipauth_credentials_parse(value, &credentials, &problem) == SIPAUTH_PARSED)
        assert_int_not_equal(sipauth_verify(hasher(), &credentials, ha1, SLICE("BYE"), value),
                             SIPAUTH_MATCH);
}

static void check_headers(const struct sip_message *message)
{
    for (size_t i = 0; i < message->header_count; i++) {
        struct sip_header header = sip_header_at(message, i);

        assert_inside(message->text, header.line);
        assert_inside(header.line, header.value);
    }
    for (enum sip_header_id id = SIP_VIA; id <= SIP_CONTACT; id++) {
        struct sip_cursor cursor = sip_cursor(message, id);
        slice element;

        while (sip_next_element(&cursor, &element)) {
            assert_inside(message->text, element);
            check_element(exact_copy(element));
        }
    }
    check_credentials(exact_copy(sip_header_value(message, SIP_AUTHORIZATION)));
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

static void check_response(const struct sip_message *request)
{
    struct writer out = scratch_writer(request->text.len + 1024);

    write_response(&out, request, &(struct sip_source){SLICE("192.0.2.1"), 5060}, SLICE("t"),
                   &(struct sip_answer){.status = 400});
    assert_false(out.overflowed);
    check_lines(writer_text(&out));
    if (request->fault == SIP_WELL_FORMED)
        assert_slice(parsed_message(writer_text(&out))->via.branch, request->via.branch);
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

/* Returns how many of the mutations were still well formed. */
static size_t check_mutations(slice original, size_t count, uint64_t seed)
{
    size_t well_formed = 0;

    while (count-- > 0) {
        slice text = mutated(original, &seed);
        struct sip_message message;

        well_formed += sip_parse(text, &message) == SIP_WELL_FORMED;
        assert_inside(text, message.text, message.method_name, message.uri.text, message.phrase,
                      message.call_id, message.body);
        check_headers(&message);
        check_response(&message);
        check_framing(text, &message);
    }
    return well_formed;
}

static void mutations_of_a_dense_request(void **state UNUSED)
{
    for (uint64_t seed = 0; seed < 10; seed++) {
        assert_in_range(check_mutations(REQUEST, 1000, seed), 100, 900);
        scratch_release(NULL);
    }
}

static void mutations_of_the_torture_messages(void **state UNUSED)
{
    struct torture_cases cases = torture_cases();
    size_t well_formed = 0;

    for (size_t i = 0; i < cases.count; i++)
        well_formed += check_mutations(cases.items[i].text, 100, i);
    assert_in_range(well_formed, 10 * cases.count, 90 * cases.count);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(mutations_of_a_dense_request),
        TEST(mutations_of_the_torture_messages),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
