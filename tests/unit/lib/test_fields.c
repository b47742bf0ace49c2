/* Structured header values, by RFC 3261 sections 20 and 25. */
#include "support_sip.h"

#include <time.h>

static void addresses_split_into_uri_and_parameters(void **state UNUSED)
{
    static const struct {
        const char *text, *uri, *params, *tag;
    } CASES[] = {
        {"sip:u@h", "sip:u@h", "", NULL},
        {"sip:u@h;user=phone;tag=1", "sip:u@h", ";user=phone;tag=1", "1"},
        {"<sip:u@h;tag=1>", "sip:u@h;tag=1", "", NULL},
        {"A. B<sip:u@h> ; TAG = x", "sip:u@h", "; TAG = x", "x"},
        {"\"<sip:v@i>;tag=2 \\\"\\\\\" <sip:u@h>", "sip:u@h", "", NULL},
        {"<sip:u@h>;p=\";tag=1>\";q", "sip:u@h", ";p=\";tag=1>\";q", NULL},
        {"<tel:+1555>", "tel:+1555", "", NULL},
        /* Outside the grammar, but sent by real devices. */
        {"J\xc3\xb6rg <sip:u@h>", "sip:u@h", "", NULL},
        {"<sip:u@h >", "sip:u@h", "", NULL},
    };
    struct sip_name_addr address;

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        expect(sip_name_addr_parse(exact(CASES[i].text), &address), "refused %s", CASES[i].text);
        assert_text(address.uri.text, CASES[i].uri);
        assert_text(address.params, CASES[i].params);
        assert_text(address.tag, CASES[i].tag);
        assert_int_equal(address.bracketed, strchr(CASES[i].text, '<') != NULL);
    }
}

static void broken_addresses_are_refused(void **state UNUSED)
{
    static const char *const BAD[] = {
        "",
        "*",
        "<>",
        "<sip:u@h",
        "sip:u@h>",
        "\"A <sip:u@h>",
        "\"A\" sip:u@h",
        "A sip:u@h",
        "A, B <sip:u@h>",
        "<sip:u@h> x",
        "<sip:u@h>;",
        "<sip:u@h>;;p",
        "<sip:u@h>;p=",
        "<sip:u@h>;p=\"x",
        "<sip:u@h>;tag",
        "<sip:u@h>;tag=1;tag=2",
        "sip:u@h?x=y",
        "sip:u,v@h",
        "<sip:u@h>, <sip:v@h>",
    };
    struct sip_name_addr address;

    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        expect(!sip_name_addr_parse(exact(BAD[i]), &address), "accepted %s", BAD[i]);
}

static void header_parameters_are_found_by_whole_name(void **state UNUSED)
{
    slice params = exact(";a=\";b=1\" ; BB = 2;b;bb=3");

    assert_text(param_of(params, "a"), "\";b=1\"");
    assert_text(param_of(params, "b"), "");
    assert_text(param_of(params, "bb"), "2");
    assert_text(param_of(params, "c"), NULL);
}

static void vias_are_taken_apart(void **state UNUSED)
{
    static const struct {
        const char *text, *transport, *host, *branch;
        uint16_t port;
        bool has_rport;
    } CASES[] = {
        {"SIP/2.0/UDP h", "UDP", "h", NULL, 0, false},
        {"SIP/2.0/tcp [::1]:5070;RPORT;Branch=b", "tcp", "[::1]", "b", 5070, true},
        {"SIP/2.0/WS h;rport=9;received=::1;x=\";branch=c\"", "WS", "h", NULL, 0, true},
        /* Section 20.42. */
        {"SIP / 2.0 / UDP first.example.com: 4000;ttl=16\r\n ;maddr=224.2.0.1 "
         ";branch=z9hG4bKa7c6a8dlze.1",
         "UDP", "first.example.com", "z9hG4bKa7c6a8dlze.1", 4000, false},
    };
    struct sip_via via;

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        expect(sip_via_parse(exact(CASES[i].text), &via), "refused %s", CASES[i].text);
        assert_text(via.transport, CASES[i].transport);
        assert_text(via.host, CASES[i].host);
        assert_text(via.branch, CASES[i].branch);
        assert_int_equal(via.port, CASES[i].port);
        assert_int_equal(via.has_rport, CASES[i].has_rport);
    }
}

static void broken_vias_are_refused(void **state UNUSED)
{
    static const char *const BAD[] = {
        "",
        "SIP/2.0/UDP",
        "SIP/2.0 h",
        "SIP/2.0/UDP[::1]",
        "SIP/2.0/UDP ::1",
        "SIP/2.0/UDP h:65536",
        "SIP/2.0/UDP h:x",
        "SIP/2.0/UDP h;;",
        "SIP/2.0/UDP h;branch=",
        "SIP/2.0/UDP h i",
    };
    struct sip_via via;

    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        expect(!sip_via_parse(exact(BAD[i]), &via), "accepted %s", BAD[i]);
}

static void cseq_is_32_bits_and_a_method(void **state UNUSED)
{
    static const char *const BAD[] = {"", "1", "BYE", "1BYE", "-1 BYE", "4294967296 BYE", "1 A B"};
    uint32_t number;
    slice method;

    assert_true(sip_cseq_parse(exact("04294967295\r\n\tBYE"), &number, &method));
    assert_int_equal(number, UINT32_MAX);
    assert_text(method, "BYE");
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        expect(!sip_cseq_parse(exact(BAD[i]), &number, &method), "accepted %s", BAD[i]);
}

static void q_runs_from_0_to_1(void **state UNUSED)
{
    static const char *const BAD[] = {"", ".5", "2", "1.001", "0.1234", "00.5", "-0", "0.x", "0,5"};
    uint16_t q;

    for (int thousandths = 0; thousandths <= 1000; thousandths++) {
        assert_true(sip_q_parse(exact(printed("%g", thousandths / 1000.0)), &q));
        assert_int_equal(q, thousandths);
    }
    assert_true(sip_q_parse(exact("1."), &q));
    assert_int_equal(q, 1000);
    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        expect(!sip_q_parse(exact(BAD[i]), &q), "accepted %s", BAD[i]);
}

static void dates_agree_with_strftime(void **state UNUSED)
{
    for (time_t seconds = 0; seconds < INT32_MAX - 9999991; seconds += 9999991) {
        struct writer out = scratch_writer(64);
        char expected[64];
        struct tm date;

        strftime(expected, sizeof(expected), "Date: %a, %d %b %Y %H:%M:%S GMT\r\n",
                 gmtime_r(&seconds, &date));
        write_date_header(&out, seconds);
        assert_text(writer_text(&out), expected);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(addresses_split_into_uri_and_parameters),
        TEST(broken_addresses_are_refused),
        TEST(header_parameters_are_found_by_whole_name),
        TEST(vias_are_taken_apart),
        TEST(broken_vias_are_refused),
        TEST(cseq_is_32_bits_and_a_method),
        TEST(q_runs_from_0_to_1),
        TEST(dates_agree_with_strftime),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
