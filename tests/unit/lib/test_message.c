/* Whole messages: start line, header lines, lists, body and limits. */
#include "support_sip.h"

#define START "OPTIONS sip:h SIP/2.0\r\n"
#define HEADERS                                                                                    \
    "Via: SIP/2.0/UDP v\r\nFrom: <sip:f@h>\r\nTo: <sip:t@h>\r\nCall-ID: c\r\nCSeq: 7 OPTIONS\r\n"

static enum sip_fault fault_of(slice text)
{
    struct sip_message message;
    enum sip_fault fault = sip_parse(exact_copy(text), &message);

    assert_int_equal(message.fault_detail != NULL, fault != SIP_WELL_FORMED);
    return fault;
}

static const struct sip_message *with_headers(const char *lines)
{
    return parsed_message(sipauth_text(printed(START HEADERS "%s\r\n", lines)));
}

static void compact_names_and_leading_line_ends_are_read(void **state UNUSED)
{
    const struct sip_message *message = parsed_message(
        SLICE("\r\n\r\nBYE sip:h sip/2.0\r\nV: SIP/2.0/UDP v\r\nf: <sip:f@h>\r\nT: <sip:t@h>\r\n"
              "i: c\r\ncseq: 7 BYE\r\nm: <sip:m@h>\r\nk: path\r\nl: 1\r\n\r\nxy"));

    assert_int_equal(message->method, SIP_BYE);
    assert_text(message->via.host, "v");
    assert_text(message->from.uri.user, "f");
    assert_text(message->to.uri.user, "t");
    assert_text(message->call_id, "c");
    assert_int_equal(message->cseq, 7);
    assert_int_equal(message->max_forwards, SIP_NO_MAX_FORWARDS);
    assert_text(contact_at(message, 0).uri.user, "m");
    assert_text(sip_header_value(message, SIP_SUPPORTED), "path");
    assert_text(sip_header_value(message, SIP_EXPIRES), NULL);
    assert_text(message->body, "x");
}

/* Section 7.1. */
static void methods_are_case_sensitive(void **state UNUSED)
{
    const struct sip_message *message = parsed_message(
        SLICE("bye sip:h SIP/2.0\r\nv: SIP/2.0/UDP v\r\nf: <sip:h>\r\nt: <sip:h>\r\ni: c\r\n"
              "CSeq: 1 bye\r\n\r\n"));

    assert_int_equal(message->method, SIP_OTHER_METHOD);
    assert_int_equal(fault_of(SLICE("options sip:h SIP/2.0\r\n" HEADERS "\r\n")), SIP_MALFORMED);
}

static void status_codes_run_from_100_to_699(void **state UNUSED)
{
    static const char *const BAD[] = {"099", "700", "20", "0200", "2x0", ""};
    const struct sip_message *message = parsed_message(SLICE("SIP/2.0 699 A b\r\n" HEADERS "\r\n"));

    assert_false(message->is_request);
    assert_int_equal(message->status, 699);
    assert_int_equal(message->method, SIP_OPTIONS);
    assert_text(message->phrase, "A b");
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        assert_int_equal(
            fault_of(sipauth_text(printed("SIP/2.0 %s OK\r\n" HEADERS "\r\n", BAD[i]))),
            SIP_MALFORMED);
}

static void each_required_header_must_come_once(void **state UNUSED)
{
    const slice all = SLICE(HEADERS);

    for (slice rest = all; rest.len > 0;) {
        slice line = slice_split(&rest, '\n');
        const char *without =
            printed(START "%.*s%s\r\n", (int)(line.ptr - all.ptr), all.ptr, rest.ptr);
        const char *twice = printed(START HEADERS "%.*s\n\r\n", (int)line.len, line.ptr);

        assert_int_equal(fault_of(sipauth_text(without)), SIP_MALFORMED);
        assert_int_equal(fault_of(sipauth_text(twice)),
                         line.ptr == all.ptr ? SIP_WELL_FORMED : SIP_MALFORMED);
    }
}

static void broken_header_lines_are_faults(void **state UNUSED)
{
    static const char *const LINES[] = {
        "X: a\nY: b",
        "X: a\rY: b",
        "X: a\n b",
        "X: a\r",
        "\nX: a",
        "no colon",
        ": a",
        "X Y: a",
        "Max-Forwards: 256",
        "Max-Forwards:",
        "Content-Length:",
        "Content-Length: 1",
        "Content-Length: 18446744073709551616",
        "l: 0\r\nContent-Length: 0",
    };

    for (size_t i = 0; i < COUNT_OF(LINES); i++)
        expect(fault_of(sipauth_text(printed(START HEADERS "%s\r\n\r\n", LINES[i]))) ==
                   SIP_MALFORMED,
               "accepted %s", LINES[i]);
    assert_int_equal(fault_of(SLICE("OPTIONS sip:h SIP/2.0\n" HEADERS "\r\n")), SIP_MALFORMED);
    assert_int_equal(fault_of(SLICE(START " " HEADERS "\r\n")), SIP_MALFORMED);
}

static void every_truncation_is_a_fault(void **state UNUSED)
{
    const slice whole = SLICE(START HEADERS "l: 3\r\n\r\nabc");

    for (size_t length = 0; length < whole.len; length++)
        assert_int_not_equal(fault_of(slice_head(whole, length)), SIP_WELL_FORMED);
    assert_int_equal(fault_of(whole), SIP_WELL_FORMED);
}

static void a_body_may_start_with_space(void **state UNUSED)
{
    assert_text(parsed_message(SLICE(START HEADERS "\r\n \r\nx"))->body, " \r\nx");
}

static void limits_are_exact(void **state UNUSED)
{
    const size_t room = SIP_MESSAGE_MAX - strlen(START HEADERS "X: \r\nExpires: 9\r\n\r\n");
    const char *most_headers = repeated("X: y\r\n", SIP_HEADERS_MAX - 6);
    const char *largest = printed("X: %s\r\nExpires: 9\r\n", repeated("y", room));

    assert_text(sip_header_value(with_headers(largest), SIP_EXPIRES), "9");
    assert_int_equal(fault_of(sipauth_text(printed(START HEADERS "X%s\r\n", largest))),
                     SIP_TOO_LARGE);
    assert_text(
        sip_header_value(with_headers(printed("%sExpires: 9\r\n", most_headers)), SIP_EXPIRES),
        "9");
    assert_int_equal(
        fault_of(sipauth_text(printed(START HEADERS "%sX: y\r\nX: y\r\n\r\n", most_headers))),
        SIP_TOO_LARGE);
}

/* Section 7.3.1. */
static void lists_span_headers_and_split_only_at_bare_commas(void **state UNUSED)
{
    static const char *const ELEMENTS[] = {
        "\"a,\\\",<\" <sip:a@h>", "<sip:b,c@h>;p=\"1,2\"", "sip:d@h", "", "e", "", "f", "",
    };
    const struct sip_message *message =
        with_headers("Contact: \"a,\\\",<\" <sip:a@h> ,\r\n <sip:b,c@h>;p=\"1,2\"\r\n"
                     "Route: <sip:r>\r\n"
                     "m: sip:d@h\r\n"
                     "m:\r\n"
                     "m: e,,f,\r\n");

    assert_int_equal(element_count(message, SIP_CONTACT), COUNT_OF(ELEMENTS));
    for (size_t i = 0; i < COUNT_OF(ELEMENTS); i++)
        assert_text(element_at(message, SIP_CONTACT, i), ELEMENTS[i]);
    assert_int_equal(element_count(message, SIP_PATH), 0);
}

static void a_list_that_never_closes_still_ends(void **state UNUSED)
{
    assert_text(element_at(with_headers("m: a, \"b, c\r\n"), SIP_CONTACT, 1), "\"b, c");
    assert_in_range(element_count(with_headers("m: <a,\r\n"), SIP_CONTACT), 1, 2);
}

static void tags_match_whole(void **state UNUSED)
{
    const struct sip_message *message = with_headers("Supported: paths\r\nk: gruu , Outbound\r\n");

    assert_true(sip_lists_tag(message, SIP_SUPPORTED, SLICE("outbound")));
    assert_false(sip_lists_tag(message, SIP_SUPPORTED, SLICE("path")));
    assert_false(sip_lists_tag(message, SIP_REQUIRE, SLICE("gruu")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(compact_names_and_leading_line_ends_are_read),
        TEST(methods_are_case_sensitive),
        TEST(status_codes_run_from_100_to_699),
        TEST(each_required_header_must_come_once),
        TEST(broken_header_lines_are_faults),
        TEST(every_truncation_is_a_fault),
        TEST(a_body_may_start_with_space),
        TEST(limits_are_exact),
        TEST(lists_span_headers_and_split_only_at_bare_commas),
        TEST(a_list_that_never_closes_still_ends),
        TEST(tags_match_whole),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
