/* Every algorithm and qop, against values computed with Python's hashlib by RFC 7616 section 3.4.
 */
#include "support_sip.h"

#include <openssl/evp.h>

#include "digest/hasher.h"

#define PASSWORD "s3cret"
#define METHOD SLICE("REGISTER")
#define BODY SLICE("v=0\r\n\0binary")

/* `rspauth` is for a response that carries BODY too. */
static const struct row {
    const char *algorithm;
    const char *qop;
    const char *response;
    const char *rspauth;
} ROWS[] = {
    {"MD5", NULL, "ce7c0954c47b9da5aa65b517524ce46c", "dcce0ea4b8437e2886906ee8b721ea0f"},
    {"MD5", "auth", "55090dbf745347e45722ab1ead2d1655", "2ffcf40d3bdf6ce4214e791902534678"},
    {"MD5", "auth-int", "3fe7a1f1f60705ea6e5052e1ee101703", "abfd7e8faeb1c5095fa6adc3a44a1cfe"},
    {"SHA-256", NULL, "13104ec8bea94d5a233fbf4dc328ec0a047becf8edaeb6591c962b1688a52143",
     "ade7b204ddaef58cec2212e64dba0373e176e85bc35a7fa0c7a35bb1ec56c67d"},
    {"SHA-256", "auth", "eda68114d72c15caf11563cf18bee3d19ad75c11bb2cf8e7576fa0ee7263acd7",
     "7fa1b4aeff73c1d07a91cdd22f90d20098b8da4a80130aabbc43dc211785b6e2"},
    {"SHA-256", "auth-int", "900328ca77a8fc083194605b7a2f773e3b3e19606cc27f42c43f6babecbab1fc",
     "d3c8d646092b9e3bb194dd42745f2bc24e5420142ca3746f04a062f6a6ab5d00"},
    {"SHA-256-sess", NULL, "f7b834fb5a741819af7060c9dca3eea9e5816dfb119c78338c8de40763a2fbef",
     "7a922020acf9b021fe8c6c8d0b0fbed6f45d5a117cc6d3687d8b89ac07d854a0"},
    {"SHA-256-sess", "auth", "4ab5a7995716046269d4eea99a0eb522476fe7261ef8c2abca438ed46a4061b4",
     "1b8d1f3db9a812ffa7f20da9355f5b930bab42a1d6b9ee78418f9b40f25d9808"},
    {"SHA-256-sess", "auth-int", "7a30a2a1ef4b03f8e1c5ca1192ee9b3a197722488a64837230a0781a00ac4e1f",
     "0e5a7fe6d1e1ac98a691fdaead4f3ae21a858bad92bb1980fe819d4f5d26b114"},
    {"SHA-512-256", NULL, "3211dd5adae8700c48a25e5fbfd4ccf0aae2a46c5a0096be83312c11e9b8f10a",
     "0b168803560dcf115ecf47bb3af2de0f4df082db09a85051eb256c7acd251d62"},
    {"SHA-512-256", "auth", "677275561d38e09488422bb3396dd12494136aabb28535d1448344470427fc5d",
     "46cbde5a5dbf832b7848f13d175c007ad9f30fce618a88acaeb5f79564e9e4d8"},
    {"SHA-512-256", "auth-int", "b087cc72c6f6607cd5c9a67f2623f2f8daac2368ee1c7a458c02b76cbe5fac01",
     "884bf843b23f25e87aa499f47bf57ebf0f07bb345f84e3f819b48fac2a650111"},
    {"SHA-512-256-sess", NULL, "b1bce6bdba0ec5ac334227fbcdb00ce98ed51084ed4b58b413eb0d5472e1b71a",
     "1c3bc832abcbbda3ce7e7406655eaef89ecc0c844cb6dffbfc9e4781e79e7c74"},
    {"SHA-512-256-sess", "auth", "36a3106612a94b01439a3202cfcc0932998fce9dac4d04942c4aa19df73e09fb",
     "787920739d1b36f704aec774ad74e9b6091e3cc5376adf88b26dc9bf964bbc24"},
    {"SHA-512-256-sess", "auth-int",
     "8930bc41cef6d41e86f70e6c38edd4e274ed9a88d58501ecc40ba504ecf8f3a1",
     "b5882ebc88d3ede088a3dbd656a8f2e27f2a4983283026ec475394c53603a3be"},
};

static struct sipauth_credentials *credentials_of(const struct row *row)
{
    return parsed_credentials(sipauth_text(printed(
        "Digest username=\"carol\", realm=\"example.net\", nonce=\"n0nce\", "
        "uri=\"sip:example.net\", nc=0000002a, cnonce=\"cn0nce\", algorithm=%s, "
        "response=\"%s\"%s",
        row->algorithm, row->response, row->qop == NULL ? "" : printed(", qop=%s", row->qop))));
}

static bool verifies(struct sipauth_credentials *credentials, slice method, slice body)
{
    return sipauth_verify(hasher(), credentials, ha1_for(credentials, PASSWORD), exact_copy(method),
                          exact_copy(body)) == SIPAUTH_MATCH;
}

static void responses_verify(void **state UNUSED)
{
    for (size_t i = 0; i < COUNT_OF(ROWS); i++)
        expect(verifies(credentials_of(&ROWS[i]), METHOD, BODY), "row %zu", i);
}

static void rspauth_leaves_out_the_method(void **state UNUSED)
{
    for (size_t i = 0; i < COUNT_OF(ROWS); i++) {
        struct sipauth_credentials *credentials = credentials_of(&ROWS[i]);
        struct sipauth_steps steps;

        assert_true(sipauth_digest(hasher(), credentials, ha1_for(credentials, PASSWORD), SLICE(""),
                                   exact_copy(BODY), &steps));
        assert_string_equal(steps.response, ROWS[i].rspauth);
    }
}

static bool covers(struct sipauth_credentials *credentials, slice *field)
{
    slice original = *field;

    *field = slice_skip(original, 1);
    bool noticed = !verifies(credentials, METHOD, BODY);
    *field = original;
    return noticed;
}

static void each_formula_covers_what_the_rfc_says(void **state UNUSED)
{
    for (size_t i = 0; i < COUNT_OF(ROWS); i++) {
        struct sipauth_credentials *credentials = credentials_of(&ROWS[i]);
        bool has_qop = ROWS[i].qop != NULL;
        bool is_session = strstr(ROWS[i].algorithm, "-sess") != NULL;
        bool covers_body = has_qop && strcmp(ROWS[i].qop, "auth-int") == 0;

        assert_true(covers(credentials, &credentials->username));
        assert_true(covers(credentials, &credentials->realm));
        assert_true(covers(credentials, &credentials->nonce));
        assert_true(covers(credentials, &credentials->uri));
        assert_int_equal(covers(credentials, &credentials->nc), has_qop);
        assert_int_equal(covers(credentials, &credentials->cnonce), has_qop || is_session);
        assert_false(verifies(credentials, SLICE("INVITE"), BODY));
        assert_int_equal(!verifies(credentials, METHOD, SLICE("v=0\r\n\0Binary")), covers_body);
    }
}

static void every_digit_of_a_response_counts(void **state UNUSED)
{
    for (size_t i = 0; i < COUNT_OF(ROWS); i++) {
        struct sipauth_credentials *credentials = credentials_of(&ROWS[i]);
        slice right = credentials->response;

        for (size_t at = 0; at < right.len; at++) {
            credentials->response = exact_copy(slice_head(right, at));
            assert_false(verifies(credentials, METHOD, BODY));
            credentials->response = exact_copy(right);
            ((char *)credentials->response.ptr)[at] = right.ptr[at] == '0' ? '1' : '0';
            assert_false(verifies(credentials, METHOD, BODY));
        }
        credentials->response = exact(printed("%s0", ROWS[i].response));
        assert_false(verifies(credentials, METHOD, BODY));
    }
}

static void an_unknown_algorithm_is_not_taken_for_md5(void **state UNUSED)
{
    struct row row = ROWS[0];
    struct sipauth_steps steps;

    row.algorithm = "MD4";
    struct sipauth_credentials *credentials = credentials_of(&row);
    assert_int_equal(credentials->algorithm, SIPAUTH_UNKNOWN_ALGORITHM);
    assert_false(verifies(credentials, METHOD, BODY));
    assert_false(sipauth_digest(hasher(), credentials, ha1_for(credentials, PASSWORD), METHOD, BODY,
                                &steps));
}

/* RFC 8760 section 2.6, which drops a digit of this hash. */
static void no_body_hashes_as_the_empty_string(void **state UNUSED)
{
    struct sipauth_credentials *credentials =
        credentials_of(&(struct row){"SHA-256", "auth-int", "0", NULL});
    struct sipauth_steps steps;

    assert_true(sipauth_digest(hasher(), credentials, ha1_for(credentials, PASSWORD), METHOD,
                               SLICE_ABSENT, &steps));
    assert_string_equal(steps.body_hash,
                        "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(responses_verify),
        TEST(rspauth_leaves_out_the_method),
        TEST(each_formula_covers_what_the_rfc_says),
        TEST(every_digit_of_a_response_counts),
        TEST(an_unknown_algorithm_is_not_taken_for_md5),
        TEST(no_body_hashes_as_the_empty_string),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
