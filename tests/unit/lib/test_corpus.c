/* The parser on the messages of RFC 4475 and RFC 5118, and on what real clients send. */
#include "support_corpus.h"
#include "support_sip.h"

#include "sip/frame.h"
#include "text/encoding.h"

static bool is_one_of(const char *name, const char *names)
{
    return strstr(names, printed(" %s ", name)) != NULL;
}

static enum sip_fault expected_fault(const struct torture_case *message)
{
    /* The RFC leaves these to us. Date is never read, and Contact only by the registrar. */
    if (message->is_lenient)
        return is_one_of(message->name, " baddate regbadct badbranch ") ? SIP_WELL_FORMED
                                                                        : SIP_MALFORMED;
    if (strcmp(message->outcome, "505") == 0)
        return SIP_WRONG_VERSION;
    /* The grammar allows these, but their required headers are missing or repeated. */
    if (is_one_of(message->name, " insuf multi01 mcl01 "))
        return SIP_MALFORMED;
    return message->is_invalid && strcmp(message->outcome, "accept") != 0 ? SIP_MALFORMED
                                                                          : SIP_WELL_FORMED;
}

static void every_message_gets_its_verdict(void **state UNUSED)
{
    struct torture_cases cases = torture_cases();

    for (const struct torture_case *at = cases.items; at < cases.items + cases.count; at++) {
        struct sip_message message;

        expect(sip_parse(at->text, &message) == expected_fault(at), "%s: %s", at->name,
               message.fault_detail != NULL ? message.fault_detail : "accepted");
        assert_int_equal(message.is_request, at->is_request);
    }
}

static const struct sip_message *torture(const char *name)
{
    return parsed_message(torture_message(name));
}

static slice decoded(slice escaped)
{
    struct writer out = scratch_writer(escaped.len);

    assert_true(percent_decode(&out, escaped));
    return writer_text(&out);
}

static void folding_and_space_change_nothing(void **state UNUSED)
{
    const struct sip_message *message = torture("wsinv");

    assert_text(message->to.uri.host, "chair-dnrc.example.com");
    assert_text(message->to.tag, "1918181833n");
    assert_text(message->from.uri.user, "jdrosen");
    assert_text(message->from.tag, "98asjd8");
    assert_int_equal(message->max_forwards, 68);
    assert_int_equal(message->cseq, 9);
    assert_int_equal(message->body.len, 150);
    assert_text(message->via.branch, "390skdjuw");
    assert_int_equal(element_count(message, SIP_VIA), 3);
    assert_text(via_at(message, 1).transport, "TCP");
    assert_text(via_at(message, 2).branch, "z9hG4bK30239");
    assert_text(param_of(contact_at(message, 0).params, "newparam"), "newvalue");
    assert_text(param_of(contact_at(message, 0).params, "q"), "0.33");
    assert_text(torture("lwsdisp")->from.uri.user, "caller");
}

static void unusual_characters_stay_in_their_fields(void **state UNUSED)
{
    const struct sip_message *message = torture("intmeth");

    assert_int_equal(message->method, SIP_OTHER_METHOD);
    assert_text(message->uri.user, "1_unusual.URI~(to-be!sure)&isn't+it$/crazy?,/;;*");
    assert_text(message->uri.password, "&it+has=1,weird!*pas$wo~d_too.(doesn't-it)");
    assert_text(message->uri.host, "example.com");
    assert_slice(message->to.uri.user, message->uri.user);
    assert_text(message->from.tag, "_token~1'+`*%!-.");
    assert_int_equal(message->max_forwards, 255);
    assert_text(decoded(torture("semiuri")->uri.user), "user;par=u@example.net");
}

static void escapes_count_only_in_uris(void **state UNUSED)
{
    const struct sip_message *message = torture("esc01");
    struct sip_uri contact = contact_at(message, 0).uri;
    slice value;

    assert_text(decoded(message->uri.user), "sips:user@example.com");
    assert_true(sip_user_equal(message->to.uri.user, SLICE("user")));
    assert_true(sip_uri_param(&contact, SLICE("lr"), &value));
    assert_true(sip_uri_param(&contact, SLICE("name"), &value));
    assert_text(decoded(value), "value%41");

    message = torture("esc02");
    assert_int_equal(message->method, SIP_OTHER_METHOD);
    assert_int_equal(element_count(message, SIP_CONTACT), 2);

    message = torture("escnull");
    assert_slice(decoded(message->to.uri.user), SLICE("null-\0-null"));
    assert_false(sip_user_equal(contact_at(message, 0).uri.user, contact_at(message, 1).uri.user));
}

static void every_via_is_kept(void **state UNUSED)
{
    static const char *const TRANSPORTS[] = {"UDP", "SCTP", "TLS", "UNKNOWN", "TCP"};
    const struct sip_message *message = torture("transports");

    for (size_t i = 0; i < COUNT_OF(TRANSPORTS); i++)
        assert_text(via_at(message, i).transport, TRANSPORTS[i]);
    message = torture("longreq");
    assert_int_equal(element_count(message, SIP_VIA), 34);
    assert_text(via_at(message, 33).host, "host.example.com");
}

static void bodies_end_where_they_should(void **state UNUSED)
{
    const struct sip_message *first_of_two = torture("dblreq");
    slice binary = torture("mpart01")->body;

    assert_text(first_of_two->body, "");
    assert_false(has_text(first_of_two->text, "INVITE"));
    assert_int_equal(binary.len, 553);
    assert_true(slice_contains(binary, '\0'));
    assert_true(slice_starts_with(torture("inv2543")->body, SLICE("v=0\r\n")));
}

static void phrases_may_be_empty_or_utf8(void **state UNUSED)
{
    assert_int_equal(torture("noreason")->status, 100);
    assert_text(torture("noreason")->phrase, "");
    assert_true(slice_starts_with(torture("unreason")->phrase, SLICE("= 2**3 * 5**2 \xd0\xbd")));
}

static void brackets_decide_whose_a_parameter_is(void **state UNUSED)
{
    struct sip_name_addr bare = contact_at(torture("cparam01"), 0);
    struct sip_name_addr bracketed = contact_at(torture("cparam02"), 0);

    assert_text(bare.params, ";unknownparam");
    assert_text(bare.uri.params, NULL);
    assert_text(bracketed.params, "");
    assert_text(bracketed.uri.params, ";unknownparam");
    assert_text(decoded(contact_at(torture("regescrt"), 0).uri.headers),
                "Route=<sip:sip.example.com>");
    assert_false(sip_name_addr_parse(element_at(torture("regbadct"), SIP_CONTACT, 0), &bare));
}

static void ipv6_references_end_at_their_bracket(void **state UNUSED)
{
    assert_text(torture("port-ambiguous")->uri.host, "[2001:db8::10:5070]");
    assert_int_equal(torture("port-ambiguous")->uri.port, 0);
    assert_text(torture("port-unambiguous")->uri.host, "[2001:db8::10]");
    assert_int_equal(torture("port-unambiguous")->uri.port, 5070);
    assert_text(param_of(torture("via-received-param-no-delim")->via.source_params, "received"),
                "2001:db8::9:255");
    assert_text(param_of(torture("via-received-param-with-delim")->via.source_params, "received"),
                "[2001:db8::9:255]");
    assert_int_equal(torture("ipv4-mapped-ipv6")->via.port, 19823);
    assert_text(via_at(torture("mult-ip-in-header"), 2).host, "[2001:db8::9:255]");
}

static void unclear_lengths_stop_a_stream(void **state UNUSED)
{
    static const struct {
        const char *name;
        enum sip_frame kind;
    } CASES[] = {
        {"clerr", SIP_FRAME_INCOMPLETE},
        {"ncl", SIP_FRAME_NO_LENGTH},
        {"mcl01", SIP_FRAME_NO_LENGTH},
        {"wsinv", SIP_FRAME_MESSAGE},
    };
    size_t length;

    for (size_t i = 0; i < COUNT_OF(CASES); i++)
        assert_int_equal(sip_frame_next(&(struct sip_framer){0}, torture_message(CASES[i].name),
                                        SIP_MESSAGE_MAX, &length),
                         CASES[i].kind);
}

static void real_clients_parse_and_verify(void **state UNUSED)
{
    struct samples captures = client_captures();

    for (size_t i = 0; i < captures.count; i++) {
        const struct sip_message *request = parsed_message(captures.items[i].text);
        struct sipauth_credentials *credentials =
            parsed_credentials(sip_header_value(request, SIP_AUTHORIZATION));

        assert_int_equal(request->method, SIP_REGISTER);
        assert_slice(credentials->username, request->to.uri.user);
        assert_int_equal(contact_at(request, 0).uri.scheme, SIP_SCHEME_SIP);
        if (strstr(captures.items[i].name, ".aka.") != NULL)
            assert_text(credentials->algorithm_name, "AKAv1-MD5");
        else
            expect(sipauth_verify(hasher(), credentials, ha1_for(credentials, "secret"),
                                  request->method_name, request->body) == SIPAUTH_MATCH,
                   "%s", captures.items[i].name);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(every_message_gets_its_verdict),
        TEST(folding_and_space_change_nothing),
        TEST(unusual_characters_stay_in_their_fields),
        TEST(escapes_count_only_in_uris),
        TEST(every_via_is_kept),
        TEST(bodies_end_where_they_should),
        TEST(phrases_may_be_empty_or_utf8),
        TEST(brackets_decide_whose_a_parameter_is),
        TEST(ipv6_references_end_at_their_bracket),
        TEST(unclear_lengths_stop_a_stream),
        TEST(real_clients_parse_and_verify),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
