/* Writing responses, by RFC 3261 sections 8.2.6 and 18.2.1, and RFC 3581. */
#include "support_sip.h"

#include "sip/response.h"

static slice respond(const char *text, struct sip_source source, unsigned status, size_t room)
{
    struct writer out = scratch_writer(room);
    struct sip_message request;

    sip_parse(exact(text), &request);
    write_response(&out, &request, &source, SLICE("ours"),
                   &(struct sip_answer){status, SLICE("X: y\r\n")});
    return out.overflowed ? SLICE_ABSENT : writer_text(&out);
}

static const char *request_with(const char *via, const char *to)
{
    return printed("BYE sip:h SIP/2.0\r\nv: %s\r\nf: <sip:f@h>;tag=1\r\nt: %s\r\ni: c\r\n"
                   "Contact: <sip:m@h>\r\nv: SIP/2.0/TCP last;rport\r\nCSeq: 7 BYE\r\n\r\nbody",
                   via, to);
}

static void a_response_echoes_five_headers_in_order(void **state UNUSED)
{
    const char *request = request_with("SIP/2.0/UDP a;branch=1 , SIP/2.0/UDP b", "T <sip:t@h>");
    slice response = respond(request, (struct sip_source){SLICE("192.0.2.1"), 0}, 403, 512);

    assert_text(response, "SIP/2.0 403 Forbidden\r\n"
                          "Via: SIP/2.0/UDP a;branch=1;received=192.0.2.1 , SIP/2.0/UDP b\r\n"
                          "Via: SIP/2.0/TCP last;rport\r\n"
                          "From: <sip:f@h>;tag=1\r\n"
                          "To: T <sip:t@h>;tag=ours\r\n"
                          "Call-ID: c\r\n"
                          "CSeq: 7 BYE\r\n"
                          "X: y\r\n"
                          "Content-Length: 0\r\n\r\n");
    for (size_t room = 0; room < response.len; room++)
        assert_text(respond(request, (struct sip_source){SLICE("192.0.2.1"), 0}, 403, room), NULL);
}

static void to_gets_a_tag_only_if_it_has_none(void **state UNUSED)
{
    static const char *const CASES[][2] = {
        {"<sip:t@h>;tag=theirs", "theirs"},
        {"sip:t@h ; TAG = theirs", "theirs"},
        {"sip:t@h", "ours"},
        {"<sip:t@h;tag=uri>", "ours"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        slice response =
            respond(request_with("SIP/2.0/UDP a", CASES[i][0]), (struct sip_source){0}, 200, 512);

        assert_text(parsed_message(response)->to.tag, CASES[i][1]);
    }
}

static slice top_via(const char *via, struct sip_source source)
{
    return parsed_message(respond(request_with(via, "<sip:t@h>"), source, 200, 512))->via.text;
}

/* The example of RFC 3581 section 6, whose parameters may come in any order. */
static void rport_is_filled_in(void **state UNUSED)
{
    assert_text(top_via("SIP/2.0/UDP 10.1.1.1:4540;rport;branch=z9hG4bKkjshdyff",
                        (struct sip_source){SLICE("192.0.2.1"), 9988}),
                "SIP/2.0/UDP 10.1.1.1:4540;branch=z9hG4bKkjshdyff;received=192.0.2.1;rport=9988");
}

static void the_senders_own_claims_are_dropped(void **state UNUSED)
{
    const char *via = "SIP/2.0/UDP a;Received=192.0.2.9;x=\"1;2\";rport=9;received=192.0.2.8";

    assert_text(top_via(via, (struct sip_source){0}), "SIP/2.0/UDP a;x=\"1;2\"");
    assert_text(top_via(via, (struct sip_source){SLICE("2001:db8::1"), 0}),
                "SIP/2.0/UDP a;x=\"1;2\";received=2001:db8::1");
}

static void a_faulty_request_gets_back_only_its_sound_lines(void **state UNUSED)
{
    assert_text(respond("BYE\r\nVia: ;;\r\nFrom: a\nEvil: 1\r\ni: 1\r\ni: 2\r\n",
                        (struct sip_source){0}, 400, 512),
                "SIP/2.0 400 Bad Request\r\nVia: ;;\r\nCall-ID: 1\r\nX: y\r\n"
                "Content-Length: 0\r\n\r\n");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_response_echoes_five_headers_in_order),
        TEST(to_gets_a_tag_only_if_it_has_none),
        TEST(rport_is_filled_in),
        TEST(the_senders_own_claims_are_dropped),
        TEST(a_faulty_request_gets_back_only_its_sound_lines),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
