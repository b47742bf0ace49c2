/* The client with a password: published answers, the choice among challenges, and rspauth. */
#include "support_client.h"

#include <crypt.h>

#define BILOXI "Digest realm=\"biloxi.com\", nonce=\"dcd98b7102dd2f0e8b11d0f600bfb0c093\""
#define BCRYPT(cost)                                                                               \
    BILOXI ", pwd-algo=crypt-blowfish, pwd-param=\"$2y$" cost "$baAE7ffjbptSTHTvJ2COBO\""
#define DES BILOXI ", pwd-algo=crypt-des, pwd-param=\"fz\""
/* By Python's hashlib, for the draft's example with qop=auth. */
#define RSPAUTH "rspauth=\"9175a7857f138ef9768651f475f1d73a\""

static const struct sipauth_login BOB = {.username = SLICE_INIT("bob"),
                                         .password = SLICE_INIT("zanzibar")};

static unsigned slow_hashes;

/* The library's calls come here, to be counted on their way to libxcrypt. */
char *crypt_rn(const char *phrase, const char *setting, void *data, int size UNUSED)
{
    char *hash = crypt_r(phrase, setting, data);

    slow_hashes++;
    return hash == NULL || hash[0] == '*' ? NULL : hash;
}

static struct sipauth_answer *bob_answers(struct sipauth_client *client, const char *challenge)
{
    assert_int_equal(choose(client, challenge), SIPAUTH_WILL_LOG_IN);
    return answer(client, "INVITE", "sip:bob@biloxi.com", "0a4f113b");
}

static slice mufasa_challenge(const char *algorithm)
{
    return exact(
        printed("Digest realm=\"http-auth@example.org\", qop=\"auth, auth-int\", algorithm=%s, "
                "nonce=\"7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v\", "
                "opaque=\"FQhe/qaU925kfnzjCev0ciny7QMkPqMAFRtzCUYo5tdS\"",
                algorithm));
}

static void rfc7616_section_3_9_1(void **state UNUSED)
{
    static const char *const RESPONSES[] = {
        "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
        "8ca523f5e9506fed4657c9700eebdbec"};
    const slice challenges[] = {mufasa_challenge("SHA-256"), mufasa_challenge("MD5")};

    for (size_t only_md5 = 0; only_md5 < 2; only_md5++) {
        struct sipauth_client *client =
            client_for((struct sipauth_login){.username = SLICE("Mufasa"),
                                              .password = SLICE("Circle of Life"),
                                              .algorithms = only_md5 ? 1 << SIPAUTH_MD5 : 0});
        size_t index;

        assert_int_equal(sipauth_client_choose(client, challenges, 2, &index), SIPAUTH_WILL_LOG_IN);
        assert_int_equal(index, only_md5);
        struct sipauth_credentials *credentials = sent(answer(
            client, "GET", "/dir/index.html", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"));
        assert_text(credentials->response, RESPONSES[only_md5]);
        assert_text(credentials->opaque, "FQhe/qaU925kfnzjCev0ciny7QMkPqMAFRtzCUYo5tdS");
        sipauth_client_free(client);
    }
}

/* The hashes are those of erratum 4897. */
static void rfc7616_section_3_9_2(void **state UNUSED)
{
    static const char *const CASES[][2] = {
        {", charset=UTF-8, userhash=true",
         "username=\"793263caabb707a56211940d90411ea4a575adeccb7e360aeb624ed06ece9b0b\", "
         "userhash=true,"},
        {", charset=UTF-8", "username*=UTF-8''J%C3%A4s%C3%B8n%20Doe,"},
        {"", "username=\"J\xc3\xa4s\xc3\xb8n Doe\","},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct sipauth_client *client = client_for((struct sipauth_login){
            .username = SLICE("J\xc3\xa4s\xc3\xb8n Doe"), .password = SLICE("Secret, or not?")});

        choose(client,
               printed("Digest realm=\"api@example.org\", qop=\"auth\", algorithm=SHA-512-256, "
                       "nonce=\"5TsQWLVdgBdmrQ0XsxbDODV+57QdFR34I9HAbC/RVvkK\"%s",
                       CASES[i][0]));
        struct sipauth_answer *given =
            answer(client, "GET", "/doe.json", "NTg6RKcb9boFIAS3KrFK9BGeh+iDa/sm6jUMp2wds69v");
        expect(strstr(given->value, CASES[i][1]) != NULL, "%s", given->value);
        assert_text(sent(given)->response,
                    "3798d4131c277846293534c3edc11bd8a5e4cdcbff78b05db9d95eeb1cec68a5");
        sipauth_client_free(client);
    }
}

/* draft-smith-sipping-auth-examples-01, sections 3.1 to 3.4. */
static void without_qop_with_qop_and_with_a_session(void **state UNUSED)
{
    static const char *const CASES[][2] = {
        {BILOXI, "bf57e4e0d0bffc0fbaedce64d59add5e"},
        {BILOXI ", qop=\"auth-conf,auth-int,auth\"", "89eb0059246c02b2f6ee02c7961d5ea3"},
        {BILOXI ", x=\"a,b\", QOP=auth, algorithm=\"md5-SESS\"",
         "e4e4ea61d186d07a92c9e1f6919902e9"},
    };

    for (size_t i = 0; i < COUNT_OF(CASES); i++) {
        struct sipauth_client *client = client_for(BOB);
        struct sipauth_credentials *credentials = sent(bob_answers(client, CASES[i][0]));

        assert_text(credentials->response, CASES[i][1]);
        assert_text(credentials->nc, i == 0 ? NULL : "00000001");
        sipauth_client_free(client);
    }
}

static void auth_int_covers_the_body(void **state UNUSED)
{
    struct sipauth_request request = {SLICE("INVITE"), SLICE("sip:b"), SLICE("abc"), SLICE("c")};
    struct sipauth_client *client = client_for(BOB);
    struct sipauth_answer given;

    choose(client, BILOXI ", qop=\"auth-int\"");
    assert_true(sipauth_client_answer(client, &request, &given));
    assert_string_equal(given.steps.body_hash, "900150983cd24fb0d6963f7d28e17f72"); /* RFC 1321 */
    assert_int_equal(sent(&given)->qop, SIPAUTH_QOP_AUTH_INT);
    sipauth_client_free(client);
}

static void every_scheme_in_both_styles(void **state UNUSED)
{
    /* Scheme, parameter and H(A1), from htpasswd, mkpasswd and Python's hashlib. */
    static const char *const ROWS[][3] = {
        {"sha", "", "d077ec5ffbe384db8383dc7c2a167dbb"},
        {"md5", "", "89789ff898db0fbb9a17e68e96980feb"},
        {"ssha", "APOh+/8+XAc=", "54e03a7de6e64ed18788f2fa72342f48"},
        {"smd5", "APOh+/8+XAc=", "0d976c28c8a9114eb2f797462749e0a1"},
        {"ssha256", "APOh+/8+XAc=", "608ac5760edde7c5c863014e7b7e059f"},
        {"ssha512", "APOh+/8+XAc=", "0358ab02306730ddb44ecba4e26909bc"},
        {"crypt-des", "fz", "e29f5085fef7a3ed012e771131b0d0c4"},
        {"crypt-md5", "fzwhEV6E", "02390c49b2206317691318f99b644083"},
        {"crypt-apache", "EijMbpTx", "25822413171080e788fb935b37abbd8a"},
        {"crypt-blowfish", "$2y$05$baAE7ffjbptSTHTvJ2COBO", "fbfe291bfca8e3d32971bd3b0e24ae3f"},
        {"crypt-sha256", "$5$dUL9RNhfhmjFS3hy", "c7f5979d62ad4733b2e58ccc5bd3c87e"},
        {"crypt-sha512", "$6$y6Tqd697WYh2To8O", "32f1ae70f2dbe3d3a911eb80c3721b23"},
        {"crypt-yescrypt", "$y$j9T$2yiZJ15rUNRQ7gWkfXNCm/", "2ec19d8f0f4dd8e2c7445e06245aaa86"},
    };

    for (size_t i = 0; i < COUNT_OF(ROWS); i++) {
        const char *name = ROWS[i][0], *param = ROWS[i][1];
        struct sipauth_client *client = client_for(BOB);
        const char *styles[] = {
            printed(BILOXI ", pwd-algo=%s, pwd-param=\"%s\"", name, param),
            printed("Digest realm=\"biloxi.com\", nonce=\"%s%s%s:1\", algorithm=MD5-pwd-%shashed",
                    name, *param ? "-" : "", param, *param ? "salt-" : ""),
        };

        for (size_t style = 0; style < COUNT_OF(styles); style++)
            assert_string_equal(bob_answers(client, styles[style])->steps.ha1, ROWS[i][2]);
        sipauth_client_free(client);
    }
}

static void what_cannot_be_answered_is_passed_over(void **state UNUSED)
{
    const char *const cases[][2] = {
        {"Basic realm=\"biloxi.com\"", "not Digest"},
        {"Bearer realm=\"biloxi.com\", nonce=\"1\"", "not Digest"},
        {"", "not Digest"},
        {"Digest realm=\"biloxi.com\"", "nonce is missing"},
        {"Digest nonce=\"1\"", "realm is missing"},
        {"Digest realm=\"atlanta.com\", nonce=\"1\"", "another realm"},
        {BILOXI ", nonce=\"2\"", "repeated"},
        {BILOXI ", opaque=\"a\r\n Via: b\"", "control character"},
        {printed(BILOXI ", opaque=\"%s\"", repeated("a", SIPAUTH_CHALLENGE_MAX)), "too long"},
        {BILOXI ", algorithm=SHA-1", "algorithm is unknown"},
        {BILOXI ", algorithm=AKAv1-MD5", "needs a SIM"},
        {BILOXI ", qop=\"auth-conf\"", "qop is unknown"},
        {BILOXI ", pwd-algo=argon2", "scheme is unknown"},
        {BILOXI ", algorithm=MD5-pwd-hashed", "scheme is unknown"},
        {BILOXI ", algorithm=MD5-crypt, pwd-algo=sha", "both styles"},
        {BILOXI ", pwd-algo=crypt-sha512, pwd-param=\"$1$abc\"", "not valid"},
        {BILOXI ", pwd-algo=crypt-sha512, pwd-param=\"$6$rounds=1000001$a\"", "costs too much"},
        {BILOXI ", pwd-algo=crypt-yescrypt, pwd-param=\"$y$jFT$abcd\"", "costs too much"},
        {BCRYPT("15"), "costs too much"},
    };
    struct sipauth_login login = BOB;

    login.realm = SLICE("biloxi.com");
    struct sipauth_client *client = client_for(login);
    slow_hashes = 0;
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        const slice offered[] = {exact(cases[i][0]), exact(BILOXI),
                                 exact(BILOXI ", algorithm=SHA-256")};
        const char *objection = sipauth_client_objection(client, offered[0]);
        size_t index;

        expect(objection != NULL && strstr(objection, cases[i][1]) != NULL, "%s", cases[i][0]);
        assert_int_equal(sipauth_client_choose(client, offered, 1, NULL), SIPAUTH_NOTHING_USABLE);
        assert_int_equal(sipauth_client_choose(client, offered, 3, &index), SIPAUTH_WILL_LOG_IN);
        assert_int_equal(index, 1);
    }
    assert_int_equal(slow_hashes, 0);
    sipauth_client_free(client);
}

static void one_slow_hash_at_most(void **state UNUSED)
{
    struct sipauth_client *client = client_for(BOB);
    /* The first has a valid shape, but libxcrypt refuses its salt. */
    const slice offered[] = {exact(BILOXI ", pwd-algo=crypt-yescrypt, pwd-param=\"$y$j75$z\""),
                             exact(BCRYPT("04")), exact(BCRYPT("05"))};

    slow_hashes = 0;
    assert_int_equal(sipauth_client_choose(client, offered, 3, NULL), SIPAUTH_CHOICE_FAILED);
    assert_int_equal(slow_hashes, 1);
    for (int again = 0; again < 2; again++) {
        assert_int_equal(sipauth_client_choose(client, offered + 1, 2, NULL), SIPAUTH_WILL_LOG_IN);
        answer(client, "REGISTER", "sip:b", "c");
        assert_int_equal(slow_hashes, 2);
    }
    sipauth_client_free(client);
}

static void des_gets_no_long_password_without_leave(void **state UNUSED)
{
    struct sipauth_login login = {.username = SLICE("bob"), .password = SLICE("zanzibar9")};
    struct sipauth_client *client = client_for(login);

    assert_int_equal(choose(client, DES), SIPAUTH_NOTHING_USABLE);
    assert_int_equal(
        choose(client, "Digest realm=r, nonce=\"crypt-des-fz:1\", algorithm=MD5-crypt"),
        SIPAUTH_NOTHING_USABLE);
    sipauth_client_free(client);
    login.allows_des_truncation = true;
    client = client_for(login);
    assert_string_equal(bob_answers(client, DES)->derived, "fzUe8VoFroyf6");
    sipauth_client_free(client);
}

static void rspauth_must_be_of_the_last_answer(void **state UNUSED)
{
    struct sipauth_client *client = client_for(BOB);

    assert_int_equal(check(client, RSPAUTH), SIPAUTH_PROOF_FALSE);
    const char *response = bob_answers(client, BILOXI ", qop=auth")->steps.response;
    assert_int_equal(check(client, RSPAUTH ", qop=auth, nc=00000001"), SIPAUTH_PROOF_HELD);
    assert_int_equal(check(client, printed("rspauth=\"%s\"", response)), SIPAUTH_PROOF_FALSE);
    assert_int_equal(check(client, "rspauth=\"\""), SIPAUTH_PROOF_FALSE);
    assert_int_equal(check(client, "rspauth"), SIPAUTH_PROOF_FALSE);
    assert_int_equal(check(client, "qop=auth"), SIPAUTH_PROOF_ABSENT);
    assert_int_equal(sipauth_client_check(client, SLICE_ABSENT, SLICE_ABSENT),
                     SIPAUTH_PROOF_ABSENT);
    answer(client, "INVITE", "sip:bob@biloxi.com", "0a4f113b");
    assert_int_equal(check(client, RSPAUTH), SIPAUTH_PROOF_FALSE);
    sipauth_client_free(client);
}

static void nc_counts_for_each_nonce(void **state UNUSED)
{
    const char *challenge = BILOXI ", qop=auth, algorithm=MD5-sess";
    struct sipauth_client *client = client_for(BOB);

    bob_answers(client, challenge);
    assert_text(sent(bob_answers(client, challenge))->nc, "00000002");
    check(client, "rspauth=\"0\", nextnonce=\"false\"");
    struct sipauth_credentials *credentials = sent(answer(client, "BYE", "sip:b", "new"));
    assert_text(credentials->nc, "00000003");
    assert_text(credentials->cnonce, "0a4f113b");
    check(client, "nextnonce=\"next\"");
    credentials = sent(answer(client, "BYE", "sip:b", "new"));
    assert_text(credentials->nonce, "next");
    assert_text(credentials->nc, "00000001");
    assert_text(credentials->cnonce, "new");
    sipauth_client_free(client);
}

static void texts_stay_inside_their_parameters(void **state UNUSED)
{
    struct sipauth_client *client =
        client_for((struct sipauth_login){.username = SLICE("a\r\nb"), .password = SLICE("p")});
    struct sipauth_answer *given = bob_answers(client, "Digest realm=\"\\\", a=\\\\\", nonce=1");

    assert_null(strchr(given->value, '\n'));
    assert_text(sent(given)->username, "a\r\nb");
    assert_text(sent(given)->realm, "\", a=\\");
    sipauth_client_free(client);
}

static void bad_logins_and_requests_are_refused(void **state UNUSED)
{
    const slice too_long = exact(repeated("a", SIPAUTH_LOGIN_MAX + 1));
    const struct sipauth_request good = {SLICE("BYE"), SLICE("sip:b"), SLICE(""), SLICE("c")};
    struct sipauth_request bad[] = {good, good, good, good, good};
    struct sipauth_client *client = client_for(BOB);
    struct sipauth_answer given;

    assert_null(sipauth_client_new(&(struct sipauth_login){0}));
    assert_null(sipauth_client_new(&(struct sipauth_login){.username = too_long}));
    assert_null(
        sipauth_client_new(&(struct sipauth_login){.username = SLICE("a"), .password = too_long}));
    assert_false(sipauth_client_answer(client, &good, &given));
    choose(client, BILOXI);
    bad[0].method = bad[1].cnonce = SLICE("");
    bad[2].uri = bad[3].cnonce = too_long;
    bad[4].uri = SLICE("sip:b\r\nVia: c");
    for (size_t i = 0; i < COUNT_OF(bad); i++)
        assert_false(sipauth_client_answer(client, &bad[i], &given));
    assert_true(sipauth_client_answer(client, &good, &given));
    sipauth_client_free(client);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(rfc7616_section_3_9_1),
        TEST(rfc7616_section_3_9_2),
        TEST(without_qop_with_qop_and_with_a_session),
        TEST(auth_int_covers_the_body),
        TEST(every_scheme_in_both_styles),
        TEST(what_cannot_be_answered_is_passed_over),
        TEST(one_slow_hash_at_most),
        TEST(des_gets_no_long_password_without_leave),
        TEST(rspauth_must_be_of_the_last_answer),
        TEST(nc_counts_for_each_nonce),
        TEST(texts_stay_inside_their_parameters),
        TEST(bad_logins_and_requests_are_refused),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
