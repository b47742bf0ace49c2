/* SIP URIs, by RFC 3261 section 19.1. */
#include "support_sip.h"

#include "text/encoding.h"

static bool equal(const char *a, const char *b)
{
    struct sip_uri first = parsed_uri(a);
    struct sip_uri second = parsed_uri(b);
    bool result = sip_uri_equal(&first, &second);

    expect(sip_uri_equal(&second, &first) == result, "not symmetric: %s and %s", a, b);
    return result;
}

static void parts_are_found(void **state UNUSED)
{
    static const struct {
        const char *text, *user, *password, *host;
        uint16_t port;
        const char *params, *headers;
    } CASES[] = {
        {"sip:h", NULL, NULL, "h", 0, NULL, NULL},
        {"sip:u:p@h:65535;a=1;b?c=2&d=", "u", "p", "h", 65535, ";a=1;b", "c=2&d="},
        {"sip:+1-212-555-1212:1234@gateway.com;user=phone", "+1-212-555-1212", "1234",
         "gateway.com", 0, ";user=phone", NULL},
        {"sip:alice;day=tuesday@atlanta.com", "alice;day=tuesday", NULL, "atlanta.com", 0, NULL,
         NULL},
        {"sip:atlanta.com;method=REGISTER?to=alice%40atlanta.com", NULL, NULL, "atlanta.com", 0,
         ";method=REGISTER", "to=alice%40atlanta.com"},
        {"sip:u:@[::1]:1;maddr=[::2]", "u", "", "[::1]", 1, ";maddr=[::2]", NULL},
        /* Outside the grammar, but sent by real devices. */
        {"sip: 122@192.0.2.1:", "122", NULL, "192.0.2.1", 0, NULL, NULL},
        {"sip:*21#@my_host:;lr", "*21#", NULL, "my_host", 0, ";lr", NULL},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct sip_uri uri = parsed_uri(CASES[i].text);

        assert_int_equal(uri.scheme, SIP_SCHEME_SIP);
        assert_text(uri.user, CASES[i].user);
        assert_text(uri.password, CASES[i].password);
        assert_text(uri.host, CASES[i].host);
        assert_int_equal(uri.port, CASES[i].port);
        assert_text(uri.params, CASES[i].params);
        assert_text(uri.headers, CASES[i].headers);
    }
    assert_int_equal(parsed_uri("SIPS:h").scheme, SIP_SCHEME_SIPS);
    assert_int_equal(parsed_uri("tel:+1555;ext=2").scheme, SIP_SCHEME_OTHER);
}

static void broken_uris_are_refused(void **state UNUSED)
{
    const char *const BAD[] = {
        "",
        "sip",
        "sip:",
        "tel:",
        ":h",
        "1x:h",
        "u@h",
        "sip:@h",
        "sip:u@",
        "sip:u@h@i",
        "sip:u v@h",
        "sip:h ",
        "sip:h:0",
        "sip:h:65536",
        "sip:h:-1",
        "sip:a@192.0.2.10:5060transport=udp",
        "sip:u%4@h",
        "sip:h;a=%",
        "sip:[::1",
        "sip:[]",
        "sip:[192.0.2.1]",
        "sip:[:::1]",
        "sip:[::1]x",
        "sip:::1",
        "sip:h;a=<",
        "sip:h\r\n",
        "sip:\xc3\xa4@h",
        "tel:1 2",
        printed("sip:h%s", repeated(";p", 33)),
    };
    struct sip_uri uri;

    for (size_t i = 0; i < COUNT_OF(BAD); i++)
        expect(!sip_uri_parse(exact(BAD[i]), &uri), "accepted %s", BAD[i]);
    assert_false(sip_uri_parse(exact_copy(SLICE("sip:u\0v@h")), &uri));
    assert_false(sip_uri_parse(exact_copy(SLICE("sip:[::1\0]")), &uri));
}

static void equivalent_uris(void **state UNUSED)
{
    static const char *const PAIRS[][2] = {
        /* The examples of section 19.1.4. */
        {"sip:%61lice@atlanta.com;transport=TCP", "sip:alice@AtLanTa.CoM;Transport=tcp"},
        {"sip:carol@chicago.com", "sip:carol@chicago.com;newparam=5"},
        {"sip:carol@chicago.com", "sip:carol@chicago.com;security=on"},
        {"sip:carol@chicago.com;newparam=5", "sip:carol@chicago.com;security=on"},
        {"sip:biloxi.com;transport=tcp;method=REGISTER?to=sip:bob%40biloxi.com",
         "sip:biloxi.com;method=REGISTER;transport=tcp?to=sip:bob%40biloxi.com"},
        {"sip:alice@atlanta.com?subject=project%20x&priority=urgent",
         "sip:alice@atlanta.com?priority=urgent&subject=project%20x"},
        /* Its rules, and those of RFC 5954 section 4.2. */
        {"sip:a%3bb@h", "SIP:a%3Bb@h"},
        {"sip:h;%74ransport=tcp", "sip:h;transport=%74cp"},
        {"sip:[2001:db8::9:1]", "sip:[2001:DB8:0:0:0:0:9:01]"},
        {"sip:[::ffff:192.0.2.128]", "sip:[::ffff:c000:280]"},
        {"sip:[2001:db8:::192.0.2.1]", "sip:[2001:db8::192.0.2.1]"},
        {"tel:+1555", "tel:+1555"},
    };

    for (size_t i = 0; i < COUNT_OF(PAIRS); i++)
        expect(equal(PAIRS[i][0], PAIRS[i][1]), "%s differs from %s", PAIRS[i][0], PAIRS[i][1]);
}

static void different_uris(void **state UNUSED)
{
    static const char *const PAIRS[][2] = {
        /* The examples of section 19.1.4. */
        {"SIP:ALICE@AtLanTa.CoM;Transport=udp", "sip:alice@AtLanTa.CoM;Transport=UDP"},
        {"sip:bob@biloxi.com", "sip:bob@biloxi.com:5060"},
        {"sip:bob@biloxi.com", "sip:bob@biloxi.com;transport=udp"},
        {"sip:bob@biloxi.com", "sip:bob@biloxi.com:6000;transport=tcp"},
        {"sip:carol@chicago.com", "sip:carol@chicago.com?Subject=next%20meeting"},
        {"sip:bob@phone21.boxesbybob.com", "sip:bob@192.0.2.4"},
        {"sip:carol@chicago.com;security=on", "sip:carol@chicago.com;security=off"},
        /* Its rules. */
        {"sip:u@h", "sips:u@h"},
        {"sip:u@h", "sip:h"},
        {"sip:u@h", "sip:u:p@h"},
        {"sip:u@h", "sip:u:@h"},
        {"sip:u:p@h", "sip:u:P@h"},
        {"sip:a;b@h", "sip:a%3Bb@h"},
        {"sip:%00@h", "sip:%00%00@h"},
        {"sip:h", "sip:h;user=ip"},
        {"sip:h", "sip:h;ttl=1"},
        {"sip:h", "sip:h;method=INVITE"},
        {"sip:h", "sip:h;maddr=192.0.2.1"},
        {"sip:h?a=1", "sip:h?a=2"},
        {"sip:[::1]", "sip:[::2]"},
        {"tel:+1555", "tel:+1556"},
    };

    for (size_t i = 0; i < COUNT_OF(PAIRS); i++)
        expect(!equal(PAIRS[i][0], PAIRS[i][1]), "%s equals %s", PAIRS[i][0], PAIRS[i][1]);
}

static void parameters_are_found_by_whole_name(void **state UNUSED)
{
    struct sip_uri uri = parsed_uri("sip:u;x=1@h;lrx=2;LR;Transport=tcp?y=3");
    slice value;

    assert_true(sip_uri_param(&uri, SLICE("lr"), &value));
    assert_text(value, "");
    assert_true(sip_uri_param(&uri, SLICE("transport"), &value));
    assert_text(value, "tcp");
    assert_false(sip_uri_param(&uri, SLICE("x"), &value));
    assert_false(sip_uri_param(&uri, SLICE("y"), &value));
}

static void any_byte_of_a_name_survives_in_a_uri(void **state UNUSED)
{
    for (int byte = 0; byte < 256; byte++) {
        const char name[] = {'a', (char)byte, '4', '1'};
        struct writer user = scratch_writer(16);
        struct writer decoded = scratch_writer(16);

        write_uri_user(&user, (slice){name, sizeof(name)});
        assert_true(percent_decode(&decoded, parsed_uri(printed("sip:%s@h", user.data)).user));
        assert_slice(writer_text(&decoded), ((slice){name, sizeof(name)}));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(parts_are_found),
        TEST(broken_uris_are_refused),
        TEST(equivalent_uris),
        TEST(different_uris),
        TEST(parameters_are_found_by_whole_name),
        TEST(any_byte_of_a_name_survives_in_a_uri),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
