/* Reading credentials and writing challenges. */
#include "support_sip.h"

#define WHO "username=\"u\", realm=\"r\", nonce=\"n\", uri=\"sip:h\", response=\"x\""
#define NAMELESS "realm=\"r\", nonce=\"n\", uri=\"sip:h\", response=\"x\""

static enum sipauth_parse_result parse(const char *value, const char **problem)
{
    return sipauth_credentials_parse(exact(value), scratch(sizeof(struct sipauth_credentials)),
                                     problem);
}

/* Each is example 3.3 of draft-smith as some phone would spell it. */
static void quirks_of_real_phones_still_verify(void **state UNUSED)
{
    static const char *const STARTS[] = {
        "Digest qop=\"auth\", nc=00000001",
        "Digest qop=auth, nc=\"00000001\"",
        "Digest qop=auth, nc=00000001, algorithm=md5",
        "Digest qop=auth, nc=00000001, algorithm=\"MD5\"",
        "DIGEST QOP=auth, NC=00000001",
        "digest\r\n\tqop = auth\r\n ,nc=00000001",
        "Digest qop=auth, nc=00000001, x=\"a, realm=\\\"b\\\"\", x=1, opaque=\"\"",
    };

    for (size_t i = 0; i < COUNT_OF(STARTS); i++) {
        struct sipauth_credentials *credentials = parsed_credentials(
            sipauth_text(printed("%s,username=bob,realm=\"biloxi.com\",uri=\"sip:bob@biloxi.com\","
                                 "nonce=\"dcd98b7102dd2f0e8b11d0f600bfb0c093\",cnonce=\"0a4f113b\","
                                 "response=\"89EB0059246C02B2F6EE02C7961D5EA3\"",
                                 STARTS[i])));

        assert_int_equal(credentials->algorithm, SIPAUTH_MD5);
        assert_int_equal(credentials->qop, SIPAUTH_QOP_AUTH);
        assert_int_equal(credentials->nonce_count, 1);
        assert_int_equal(sipauth_verify(hasher(), credentials, ha1_for(credentials, "zanzibar"),
                                        SLICE("INVITE"), SLICE_ABSENT),
                         SIPAUTH_MATCH);
    }
}

static void names_are_kept_as_sent(void **state UNUSED)
{
    static const char *const NAMES[][2] = {
        {"username=\"Alice@example.com\"", "Alice@example.com"},
        {"username=\"a%41\"", "a%41"},
        {"username=\"a\\\"b\\\\\"", "a\"b\\"},
        {"username=\"\"", ""},
        {"username*=utf-8'de'%c3%A4", "\xc3\xa4"},
        {"opaque=\"\\o\", username*=UTF-8''a%2541", "a%41"},
    };

    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        slice value = sipauth_text(printed("Digest " NAMELESS ", %s", NAMES[i][0]));

        assert_text(parsed_credentials(value)->username, NAMES[i][1]);
    }
}

static void optional_parameters_are_absent_unless_sent(void **state UNUSED)
{
    struct sipauth_credentials *bare = parsed_credentials(SLICE("Digest " WHO));
    struct sipauth_credentials *full = parsed_credentials(
        SLICE("Digest " WHO ", qop=auth-int, nc=FfFfFfFe, cnonce=\"\\c\", opaque=\"\\o\", "
              "algorithm=sha-512-256-SESS, userhash=TRUE"));

    assert_text(bare->opaque, NULL);
    assert_text(bare->cnonce, NULL);
    assert_int_equal(bare->qop, SIPAUTH_QOP_NONE);
    assert_false(bare->userhash);
    assert_text(full->cnonce, "c");
    assert_text(full->opaque, "o");
    assert_int_equal(full->nonce_count, 0xfffffffe);
    assert_int_equal(full->qop, SIPAUTH_QOP_AUTH_INT);
    assert_int_equal(full->algorithm, SIPAUTH_SHA512_256_SESS);
    assert_true(full->userhash);
}

/* RFC 8760 section 2.7. */
static void a_client_may_name_itself_before_any_challenge(void **state UNUSED)
{
    struct sipauth_credentials *credentials =
        parsed_credentials(SLICE("Digest username=\"u\", realm=\"r\", nonce=\"\", response=\"\""));

    assert_text(credentials->username, "u");
    assert_int_equal(sipauth_verify(hasher(), credentials, ha1_for(credentials, ""),
                                    SLICE("REGISTER"), SLICE_ABSENT),
                     SIPAUTH_MISMATCH);
}

static void other_schemes_are_told_apart(void **state UNUSED)
{
    static const char *const VALUES[] = {"Basic dTpw", "Bearer " WHO, "DigestX " WHO, "Diges", ""};
    const char *problem;

    for (size_t i = 0; i < COUNT_OF(VALUES); i++)
        assert_int_equal(parse(VALUES[i], &problem), SIPAUTH_NOT_DIGEST);
}

static void malformed_credentials_say_what_is_wrong(void **state UNUSED)
{
    const char *const CASES[][2] = {
        {"", "username"},
        {NAMELESS, "username"},
        {"username=u, nonce=n, uri=h, response=x", "realm"},
        {"username=u, realm=r, uri=h, response=x", "nonce"},
        {"username=u, realm=r, nonce=n, response=x", "uri"},
        {"username=u, realm=r, nonce=n, uri=h", "response"},
        {WHO ", USERNAME=\"v\"", "repeated"},
        {WHO ", opaque=\"\", opaque=\"\"", "repeated"},
        {WHO ", qop=auth, nc=00000001", "cnonce"},
        {WHO ", qop=auth, cnonce=c", "nc"},
        {WHO ", algorithm=MD5-sess", "cnonce"},
        {WHO ", nc=100000001", "nc"},
        {WHO ", nc=0000000g", "nc"},
        {WHO ", opaque=\"open", "quotes"},
        {WHO ", opaque=\"open\\\"", "quotes"},
        {WHO ", opaque=", "no value"},
        {WHO ", opaque", "name=value"},
        {WHO " opaque=o", "comma"},
        {", username: 122, " NAMELESS, "name=value"},
        {NAMELESS ", username=\xe2\x80\x9cu\xe2\x80\x9d", "no value"},
        {WHO ", username*=UTF-8''u", "username*"},
        {NAMELESS ", username*=UTF-8''u, userhash=true", "username*"},
        {NAMELESS ", username*=ISO-8859-1''u", "username*"},
        {NAMELESS ", username*=UTF-8'u", "username*"},
        {NAMELESS ", username*=UTF-8''u%4", "username*"},
        {printed(NAMELESS ", username*=UTF-8''%s", repeated("u", 1025)), "too long"},
        {printed(WHO ", opaque=\"%s\"", repeated("\\o", 1025)), "too long"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        const char *problem;

        expect(parse(printed("Digest %s", CASES[i][0]), &problem) == SIPAUTH_MALFORMED,
               "accepted %s", CASES[i][0]);
        expect(strstr(problem, CASES[i][1]) != NULL, "%s: %s", CASES[i][0], problem);
    }
}

static slice written(const struct sipauth_challenge *challenge, size_t size)
{
    char *value = scratch(size);

    return (slice){value, sipauth_challenge_write(challenge, value, size)};
}

/* RFC 7616 section 3.3: realm, nonce, opaque and qop are quoted; algorithm and stale are not. */
static void challenges_quote_what_the_rfc_quotes(void **state UNUSED)
{
    struct sipauth_challenge plain = {
        .realm = exact("r"), .nonce = exact("n"), .algorithm = SIPAUTH_MD5};
    struct sipauth_challenge full = {
        .realm = exact("a\"b"),
        .nonce = exact("n"),
        .opaque = exact("o"),
        .algorithm = SIPAUTH_SHA512_256_SESS,
        .qops = SIPAUTH_QOP_AUTH | SIPAUTH_QOP_AUTH_INT,
        .stale = true,
        .userhash = true,
    };

    assert_text(written(&plain, 200),
                "Digest realm=\"r\", nonce=\"n\", algorithm=MD5, qop=\"auth\"");
    assert_text(written(&full, 200),
                "Digest realm=\"a\\\"b\", nonce=\"n\", opaque=\"o\", algorithm=SHA-512-256-sess, "
                "qop=\"auth,auth-int\", stale=true, userhash=true");
    plain.qops = SIPAUTH_QOP_AUTH_INT;
    assert_true(has_text(written(&plain, 200), "qop=\"auth-int\""));
}

static void a_challenge_is_written_whole_or_not_at_all(void **state UNUSED)
{
    struct sipauth_challenge challenge = {
        .realm = exact("r"), .nonce = exact("n"), .algorithm = SIPAUTH_SHA256};
    slice whole = written(&challenge, 200);

    assert_slice(written(&challenge, whole.len), whole);
    for (size_t size = 0; size < whole.len; size++)
        assert_text(written(&challenge, size), "");
    challenge.realm = exact("r\r\nX: y");
    assert_text(written(&challenge, 200), "");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(quirks_of_real_phones_still_verify),
        TEST(names_are_kept_as_sent),
        TEST(optional_parameters_are_absent_unless_sent),
        TEST(a_client_may_name_itself_before_any_challenge),
        TEST(other_schemes_are_told_apart),
        TEST(malformed_credentials_say_what_is_wrong),
        TEST(challenges_quote_what_the_rfc_quotes),
        TEST(a_challenge_is_written_whole_or_not_at_all),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
