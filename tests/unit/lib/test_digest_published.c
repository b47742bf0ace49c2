/* Digests against the values that RFCs, drafts and a vendor have published. */
#include "support_sip.h"

#include "text/encoding.h"

#define BOB_HA1 "12af60467a33e8518da5c68bbff12b11"
#define BOB_SESSION_HA1 "4f36886771c77832be5c5a8de5a7ec82"
#define PLAIN_HA2 "13a14a3eb5e2c24732a1a04fff543e92"
#define BODY_HASH "c1ed018b8ec4a3b170c0921f5b564e48"
#define BODY_HA2 "3e8ec46a56447dbb073e1171b1be0683"

/* draft-smith-sipping-auth-examples-01, sections 3.1 to 3.6. */
static const struct {
    const char *params;
    struct sipauth_steps steps;
} SMITH[] = {
    {"", {BOB_HA1, "", PLAIN_HA2, "bf57e4e0d0bffc0fbaedce64d59add5e"}},
    {"qop=auth,", {BOB_HA1, "", PLAIN_HA2, "89eb0059246c02b2f6ee02c7961d5ea3"}},
    {"qop=auth, algorithm=MD5,", {BOB_HA1, "", PLAIN_HA2, "89eb0059246c02b2f6ee02c7961d5ea3"}},
    {"qop=auth, algorithm=MD5-sess,",
     {BOB_SESSION_HA1, "", PLAIN_HA2, "e4e4ea61d186d07a92c9e1f6919902e9"}},
    {"qop=auth-int, algorithm=MD5,",
     {BOB_HA1, BODY_HASH, BODY_HA2, "bdbeebb2da6adb6bca02599c2239e192"}},
    {"qop=auth-int, algorithm=MD5-sess,",
     {BOB_SESSION_HA1, BODY_HASH, BODY_HA2, "91984da2d8663716e91554859c22ca70"}},
};

/* The input to BODY_HASH. It has 243 bytes, though the draft's Content-Length says 142. */
static const char SMITH_BODY[] = "v=0\r\n"
                                 "o=bob 2890844526 2890844526 IN IP4 media.biloxi.com\r\n"
                                 "s=-\r\n"
                                 "c=IN IP4 media.biloxi.com\r\n"
                                 "t=0 0\r\n"
                                 "m=audio 49170 RTP/AVP 0\r\n"
                                 "a=rtpmap:0 PCMU/8000\r\n"
                                 "m=video 51372 RTP/AVP 31\r\n"
                                 "a=rtpmap:31 H261/90000\r\n"
                                 "m=video 53000 RTP/AVP 32\r\n"
                                 "a=rtpmap:32 MPV/90000\r\n";

static struct sip_message *smith_request(const char *params, const char *response)
{
    return parsed_message(sipauth_text(
        printed("INVITE sip:callee@example.com SIP/2.0\r\n"
                "Via: SIP/2.0/UDP 192.0.2.1;branch=z9hG4bK1\r\n"
                "From: <sip:bob@biloxi.com>;tag=1\r\n"
                "To: <sip:callee@example.com>\r\n"
                "Call-ID: 1\r\n"
                "CSeq: 1 INVITE\r\n"
                "Authorization: Digest username=\"bob\",\r\n"
                "  realm=\"biloxi.com\", nonce=\"dcd98b7102dd2f0e8b11d0f600bfb0c093\",\r\n"
                "  uri=\"sip:bob@biloxi.com\", %s nc=00000001, cnonce=\"0a4f113b\",\r\n"
                "  response=\"%s\", opaque=\"5ccc069c403ebaf9f0171e9517f40e41\"\r\n"
                "Content-Length: 243\r\n\r\n%s",
                params, response, SMITH_BODY)));
}

static enum sipauth_match verify(struct sipauth_credentials *credentials, const char *password,
                                 const char *method)
{
    return sipauth_verify(hasher(), credentials, ha1_for(credentials, password), exact(method),
                          SLICE_ABSENT);
}

static void draft_smith_examples_match_at_every_step(void **state UNUSED)
{
    for (size_t i = 0; i < COUNT_OF(SMITH); i++) {
        const struct sipauth_steps *expected = &SMITH[i].steps;
        struct sip_message *request = smith_request(SMITH[i].params, expected->response);
        struct sipauth_credentials *credentials =
            parsed_credentials(sip_header_value(request, SIP_AUTHORIZATION));
        const uint8_t *ha1 = ha1_for(credentials, "zanzibar");
        struct sipauth_steps steps;

        assert_true(sipauth_digest(hasher(), credentials, ha1, request->method_name, request->body,
                                   &steps));
        assert_string_equal(steps.ha1, expected->ha1);
        assert_string_equal(steps.body_hash, expected->body_hash);
        assert_string_equal(steps.ha2, expected->ha2);
        assert_string_equal(steps.response, expected->response);
        assert_int_equal(
            sipauth_verify(hasher(), credentials, ha1, request->method_name, request->body),
            SIPAUTH_MATCH);
    }
}

static struct sipauth_credentials *smith_credentials(const char *params, const char *response)
{
    return parsed_credentials(sip_header_value(smith_request(params, response), SIP_AUTHORIZATION));
}

/* The caller needs to know which it was: only `auth` protects nc. */
static void without_qop_either_formula_verifies_and_is_reported(void **state UNUSED)
{
    struct sipauth_credentials *rfc2069 = smith_credentials("", SMITH[0].steps.response);
    struct sipauth_credentials *implied = smith_credentials("", SMITH[1].steps.response);

    assert_int_equal(verify(rfc2069, "zanzibar", "INVITE"), SIPAUTH_MATCH);
    assert_int_equal(rfc2069->qop, SIPAUTH_QOP_NONE);
    assert_int_equal(verify(implied, "Zanzibar", "INVITE"), SIPAUTH_MISMATCH);
    assert_int_equal(implied->qop, SIPAUTH_QOP_NONE);
    assert_int_equal(verify(implied, "zanzibar", "INVITE"), SIPAUTH_MATCH);
    assert_int_equal(implied->qop, SIPAUTH_QOP_AUTH);
}

static void a_named_qop_never_falls_back_to_another_formula(void **state UNUSED)
{
    static const char *const PARAMS[] = {"qop=auth,", "qop=auth-int,", "qop=auth-conf,"};

    for (size_t i = 0; i < COUNT_OF(PARAMS); i++)
        assert_int_equal(
            verify(smith_credentials(PARAMS[i], SMITH[0].steps.response), "zanzibar", "INVITE"),
            SIPAUTH_MISMATCH);
    assert_int_equal(
        verify(smith_credentials("qop=auth-int,", SMITH[1].steps.response), "zanzibar", "INVITE"),
        SIPAUTH_MISMATCH);
}

static void rfc2617_section_3_5(void **state UNUSED)
{
    struct sipauth_credentials *credentials = parsed_credentials(
        SLICE("Digest username=\"Mufasa\", realm=\"testrealm@host.com\", uri=\"/dir/index.html\", "
              "nonce=\"dcd98b7102dd2f0e8b11d0f600bfb0c093\", nc=00000001, cnonce=\"0a4f113b\", "
              "qop=auth, response=\"6629fae49393a05397450978507c4ef1\""));

    assert_int_equal(verify(credentials, "Circle Of Life", "GET"), SIPAUTH_MATCH);
    assert_int_equal(verify(credentials, "Circle of Life", "GET"), SIPAUTH_MISMATCH);
}

static void rfc7616_section_3_9_1(void **state UNUSED)
{
    static const char *const ROWS[][2] = {
        {"MD5", "8ca523f5e9506fed4657c9700eebdbec"},
        {"SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"},
    };

    for (size_t i = 0; i < COUNT_OF(ROWS); i++) {
        struct sipauth_credentials *credentials = parsed_credentials(sipauth_text(
            printed("Digest username=\"Mufasa\", realm=\"http-auth@example.org\", "
                    "uri=\"/dir/index.html\", algorithm=%s, nc=00000001, qop=auth, "
                    "nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\", "
                    "cnonce=\"f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ\", response=\"%s\"",
                    ROWS[i][0], ROWS[i][1])));

        assert_int_equal(verify(credentials, "Circle of Life", "GET"), SIPAUTH_MATCH);
    }
}

/* RFC 7616 section 3.9.2, as erratum 4897 corrects it. */
#define JASON "J\xc3\xa4s\xc3\xb8n Doe"
#define JASON_HASHED "793263caabb707a56211940d90411ea4a575adeccb7e360aeb624ed06ece9b0b"
#define JASON_RESPONSE "3798d4131c277846293534c3edc11bd8a5e4cdcbff78b05db9d95eeb1cec68a5"

static struct sipauth_credentials *jason_credentials(const char *name, const char *response)
{
    return parsed_credentials(sipauth_text(
        printed("Digest %s, realm=\"api@example.org\", uri=\"/doe.json\", algorithm=SHA-512-256, "
                "nonce=\"5TsQWLVdgBdmrQ0XsxbDODV+57QdFR34I9HAbC/RVvkK\", nc=00000001, qop=auth, "
                "cnonce=\"NTg6RKcb9boFIAS3KrFK9BGeh+iDa/sm6jUMp2wds69v\", response=\"%s\"",
                name, response)));
}

static bool hides_jason(const struct sipauth_credentials *credentials)
{
    uint8_t sent[SIPAUTH_HASH_MAX];
    uint8_t ours[SIPAUTH_HASH_MAX];

    assert_true(credentials->userhash);
    assert_true(hex_decode(credentials->username, sent, sizeof(sent)));
    assert_true(sipauth_userhash(hasher(), SIPAUTH_HASH_SHA512_256, exact(JASON),
                                 credentials->realm, ours));
    return memcmp(sent, ours, sizeof(ours)) == 0;
}

static void rfc7616_userhash(void **state UNUSED)
{
    struct sipauth_credentials *credentials =
        jason_credentials("username=\"" JASON_HASHED "\", userhash=true", JASON_RESPONSE);

    assert_true(hides_jason(credentials));
    credentials->username = exact(JASON);
    assert_int_equal(verify(credentials, "Secret, or not?", "GET"), SIPAUTH_MATCH);
}

static void rfc7616_extended_username(void **state UNUSED)
{
    struct sipauth_credentials *credentials =
        jason_credentials("username*=UTF-8''J%C3%A4s%C3%B8n%20Doe, userhash=false", JASON_RESPONSE);

    assert_text(credentials->username, JASON);
    assert_false(credentials->userhash);
    assert_int_equal(verify(credentials, "Secret, or not?", "GET"), SIPAUTH_MATCH);
}

/* The RFC prints values made with SHA-512 cut short, which is not SHA-512/256. */
static void rfc7616_as_printed_is_rejected(void **state UNUSED)
{
    struct sipauth_credentials *credentials = jason_credentials(
        "userhash=true, "
        "username=\"488869477bf257147b804c45308cd62ac4e25eb717b12b298c79e62dcea254ec\"",
        "ae66e67d6b427bd3f120414a82e4acff38e8ecd9101d6c861229025f607a79dd");

    assert_false(hides_jason(credentials));
    credentials->username = exact(JASON);
    assert_int_equal(verify(credentials, "Secret, or not?", "GET"), SIPAUTH_MISMATCH);
}

/* The manual's response follows from its H(A1), which is not the hash of its password. */
static void audiocodes_example(void **state UNUSED)
{
    struct sipauth_credentials *credentials = parsed_credentials(
        SLICE("Digest username=\"122\", realm=\"AudioCodes.com\", uri=\"sip:10.2.2.222\", "
              "nonce=\"11432d6bce58ddf02e3b5e1c77c010d2\", "
              "response=\"b9c45d0234a5abf5ddf5c704029b38cf\""));
    struct sipauth_steps steps;
    uint8_t printed_ha1[16];

    assert_true(hex_decode(SLICE("a8f17d4b41ab8dab6c95d3c14e34a9e1"), printed_ha1, 16));
    assert_int_equal(
        sipauth_verify(hasher(), credentials, printed_ha1, SLICE("REGISTER"), SLICE_ABSENT),
        SIPAUTH_MATCH);
    assert_true(sipauth_digest(hasher(), credentials, ha1_for(credentials, "AudioCodes"),
                               SLICE("REGISTER"), SLICE_ABSENT, &steps));
    assert_string_equal(steps.ha1, "5c8bca37102ad78e9519f2c270a50e34");
    assert_string_equal(steps.ha2, "a9a031cfddcb10d91c8e7b4926086f7e");
    assert_string_equal(steps.response, "e8af531936ef70038fb00f6212362f1c");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(draft_smith_examples_match_at_every_step),
        TEST(without_qop_either_formula_verifies_and_is_reported),
        TEST(a_named_qop_never_falls_back_to_another_formula),
        TEST(rfc2617_section_3_5),
        TEST(rfc7616_section_3_9_1),
        TEST(rfc7616_userhash),
        TEST(rfc7616_extended_username),
        TEST(rfc7616_as_printed_is_rejected),
        TEST(audiocodes_example),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
