/* Password schemes: stored hashes, parameters, their cost, and the base64 that they use. */
#include "support_sip.h"

#include "digest/scheme.h"
#include "text/encoding.h"

#define BCRYPT_SALT "baAE7ffjbptSTHTvJ2COBO"

/* From htpasswd, mkpasswd and Python's hashlib, for bob at biloxi.com with the password zanzibar.
 */
static const struct row {
    const char *name, *stored, *param, *a3, *ha1;
} ROWS[] = {
    {"sha", "{SHA}1TB4Y6bRvLJ3871BqY6l7SnbJkw=", "", "d5307863a6d1bcb277f3bd41a98ea5ed29db264c",
     "d077ec5ffbe384db8383dc7c2a167dbb"},
    {"md5", "{MD5}r5QoBteki6LGYvGlsJGCXg==", "", "af942806d7a48ba2c662f1a5b091825e",
     "89789ff898db0fbb9a17e68e96980feb"},
    {"ssha", "{SSHA}vj9KAsIAJbZg6VHnsaGSGGOd6IcA86H7/z5cBw==", "APOh+/8+XAc=",
     "be3f4a02c20025b660e951e7b1a19218639de887", "54e03a7de6e64ed18788f2fa72342f48"},
    {"smd5", "{SMD5}mFAczSXANHdTIn7peGnFvwDzofv/PlwH",
     "APOh+/8+XAc=", "98501ccd25c0347753227ee97869c5bf", "0d976c28c8a9114eb2f797462749e0a1"},
    {"ssha256", "{SSHA256}2/OU3pvbaHes1XwAuWu5MqbrqHPbeCQgx7Rs1RVwogYA86H7/z5cBw==", "APOh+/8+XAc=",
     "dbf394de9bdb6877acd57c00b96bb932a6eba873db782420c7b46cd51570a206",
     "608ac5760edde7c5c863014e7b7e059f"},
    {"ssha512",
     "{SSHA512}Mby0wjIOEu1A1h0Byfiu52mJy5z3WP3jNYZmCJAnLKUP7DgBWrMuStD6haVLDrYBbbjJGqj"
     "gf1OWcWNm6jLp/gDzofv/PlwH",
     "APOh+/8+XAc=",
     "31bcb4c2320e12ed40d61d01c9f8aee76989cb9cf758fde33586660890272ca50fec38015ab32e4a"
     "d0fa85a54b0eb6016db8c91aa8e07f5396716366ea32e9fe",
     "0358ab02306730ddb44ecba4e26909bc"},
    {"crypt-des", "fzUe8VoFroyf6", "fz", "fzUe8VoFroyf6", "e29f5085fef7a3ed012e771131b0d0c4"},
    {"crypt-md5", "$1$fzwhEV6E$Iw0xqlWHZFUf7bAM8ExVf0", "fzwhEV6E",
     "$1$fzwhEV6E$Iw0xqlWHZFUf7bAM8ExVf0", "02390c49b2206317691318f99b644083"},
    {"crypt-apache", "$apr1$EijMbpTx$irnICUQepNWwblTlgL4xn0", "EijMbpTx",
     "$apr1$EijMbpTx$irnICUQepNWwblTlgL4xn0", "25822413171080e788fb935b37abbd8a"},
    {"crypt-blowfish", "$2y$05$baAE7ffjbptSTHTvJ2COBOgaVSREmZ5yG5ADgEtI1ChQXQqJj8.4C",
     "$2y$05$baAE7ffjbptSTHTvJ2COBO",
     "$2y$05$baAE7ffjbptSTHTvJ2COBOgaVSREmZ5yG5ADgEtI1ChQXQqJj8.4C",
     "fbfe291bfca8e3d32971bd3b0e24ae3f"},
    {"crypt-sha256", "$5$dUL9RNhfhmjFS3hy$5GDxsxSfXVjA3JE4X8bkDTYiihLxmntnPddONCuGZ43",
     "$5$dUL9RNhfhmjFS3hy", "$5$dUL9RNhfhmjFS3hy$5GDxsxSfXVjA3JE4X8bkDTYiihLxmntnPddONCuGZ43",
     "c7f5979d62ad4733b2e58ccc5bd3c87e"},
    {"crypt-sha512",
     "$6$y6Tqd697WYh2To8O$UVjfLMTXxwbBa5JqcAtKL.14oHA60OyQq.KaLbbjrxP8jdL9HylECJQ3Rh.b"
     "ubXbfxAYehu.IsJCUjwgqKnjQ0",
     "$6$y6Tqd697WYh2To8O",
     "$6$y6Tqd697WYh2To8O$UVjfLMTXxwbBa5JqcAtKL.14oHA60OyQq.KaLbbjrxP8jdL9HylECJQ3Rh.b"
     "ubXbfxAYehu.IsJCUjwgqKnjQ0",
     "32f1ae70f2dbe3d3a911eb80c3721b23"},
    {"crypt-yescrypt", "$y$j9T$2yiZJ15rUNRQ7gWkfXNCm/$TvKKjqF2enll94PFBzIgCvF1XZ4Ml5MbsfIqxOSvyB4",
     "$y$j9T$2yiZJ15rUNRQ7gWkfXNCm/",
     "$y$j9T$2yiZJ15rUNRQ7gWkfXNCm/$TvKKjqF2enll94PFBzIgCvF1XZ4Ml5MbsfIqxOSvyB4",
     "2ec19d8f0f4dd8e2c7445e06245aaa86"},
};

struct named_param {
    const char *name, *param;
};

static enum sipauth_scheme named(const char *name)
{
    return sipauth_scheme_find(exact(name));
}

static void assert_is_row(const struct sipauth_derived *derived, const struct row *row)
{
    uint8_t ha1[SIPAUTH_HASH_MAX];
    char hex[33] = "";

    assert_string_equal(sipauth_scheme_name(derived->scheme), row->name);
    assert_string_equal(derived->param, row->param);
    assert_string_equal(derived->a3, row->a3);
    assert_true(sipauth_ha1(hasher(), SIPAUTH_HASH_MD5, SLICE("bob"), SLICE("biloxi.com"),
                            sipauth_text(derived->a3), ha1));
    hex_encode(hex, ha1, 16);
    assert_string_equal(hex, row->ha1);
}

static void stored_hash_and_password_give_the_same_a3(void **state UNUSED)
{
    struct sipauth_derived derived;

    assert_int_equal(COUNT_OF(ROWS), SCHEME_COUNT - SIPAUTH_SCHEME_SHA);
    for (const struct row *row = ROWS; row < ROWS + COUNT_OF(ROWS); row++) {
        assert_true(sipauth_scheme_read(exact(row->stored), &derived));
        assert_is_row(&derived, row);
        assert_true(sipauth_scheme_derive(named(row->name), exact(row->param), exact("zanzibar"),
                                          &derived));
        assert_is_row(&derived, row);
    }
}

static void markers_have_other_spellings(void **state UNUSED)
{
    struct sipauth_derived derived;

    assert_true(
        sipauth_scheme_read(exact(printed("{sha1}%s", strchr(ROWS->stored, '}') + 1)), &derived));
    assert_is_row(&derived, ROWS);
    for (const struct row *row = ROWS; row < ROWS + COUNT_OF(ROWS); row++) {
        bool is_read = sipauth_scheme_read(exact(printed("{crypt}%s", row->stored)), &derived);

        assert_int_equal(is_read, row->stored[0] != '{');
        if (is_read)
            assert_is_row(&derived, row);
    }
}

static void damaged_hashes_are_refused(void **state UNUSED)
{
    static const char *const MALFORMED[] = {
        "",
        "*",
        "{CRYPT}",
        "{SHA}",
        "{SSHA384}AAAA",
        "$6$",
        "$7$salt$hash",
        "{SSHA}1TB4Y6bRvLJ3871BqY6l7SnbJkw=",
        "{MD5}1TB4Y6bRvLJ3871BqY6l7SnbJkw=",
        "{SHA}r5QoBteki6LGYvGlsJGCXg==",
        "$1$$Iw0xqlWHZFUf7bAM8ExVf0",
        "$1$123456789$Iw0xqlWHZFUf7bAM8ExVf0",
        "af942806d7a48ba2c662f1a5b091825e",
    };
    struct sipauth_derived derived;

    for (size_t i = 0; i < COUNT_OF(MALFORMED); i++)
        expect(!sipauth_scheme_read(exact(MALFORMED[i]), &derived), "read %s", MALFORMED[i]);
    assert_false(sipauth_scheme_read(exact(printed("{SSHA}%s", repeated("AAAA", 100))), &derived));
    for (const struct row *row = ROWS; row < ROWS + COUNT_OF(ROWS); row++) {
        for (int at = 0; row->stored[at] != '\0'; at++) {
            for (const char *c = "\"\\: \n\xff"; *c != '\0'; c++) {
                const char *text = printed("%.*s%c%s", at, row->stored, *c, row->stored + at + 1);

                expect(!sipauth_scheme_read(exact(text), &derived), "read %s", text);
            }
            /* An LDAP hash that is cut may be one with a shorter salt. */
            const char *cut = printed("%.*s", at, row->stored);
            expect(!sipauth_scheme_read(exact(cut), &derived) || cut[0] == '{', "read %s", cut);
        }
    }
}

static void malformed_parameters_are_refused(void **state UNUSED)
{
    static const struct named_param MALFORMED[] = {
        {"argon2", ""},
        {"plain", "AAAA"},
        {"sha", "AAAA"},
        {"ssha", ""},
        {"ssha", "=="},
        {"ssha", "A"},
        {"ssha", "AA!A"},
        {"crypt-des", "f"},
        {"crypt-des", "fzz"},
        {"crypt-des", "$1"},
        {"crypt-md5", ""},
        {"crypt-md5", "123456789"},
        {"crypt-apache", "a$b"},
        {"crypt-blowfish", "$2"},
        {"crypt-blowfish", "$2x$05$" BCRYPT_SALT},
        {"crypt-blowfish", "$2b$03$" BCRYPT_SALT},
        {"crypt-blowfish", "$2b$32$" BCRYPT_SALT},
        {"crypt-blowfish", "$2b$05$short"},
        {"crypt-sha256", "$6$salt"},
        {"crypt-sha256", "$5$"},
        {"crypt-sha512", "$6$rounds=999999999"},
        {"crypt-sha512", "$6$rounds=x$salt"},
        {"crypt-sha512", "$6$rounds=$salt"},
        {"crypt-sha512", "$6$$salt"},
        {"crypt-sha512", "$6$rounds=5000$a$b"},
        {"crypt-sha512", "$6$12345678901234567"},
        {"crypt-yescrypt", "$y$salt"},
        {"crypt-yescrypt", "$y$j9T$"},
    };
    struct sipauth_derived derived;

    for (size_t i = 0; i < COUNT_OF(MALFORMED); i++) {
        enum sipauth_scheme scheme = named(MALFORMED[i].name);
        slice param = exact(MALFORMED[i].param);

        expect(!sipauth_scheme_is_affordable(scheme, param) &&
                   !sipauth_scheme_derive(scheme, param, SLICE("x"), &derived),
               "%s took %s", MALFORMED[i].name, MALFORMED[i].param);
    }
    assert_false(sipauth_scheme_derive(SIPAUTH_SCHEME_PLAIN, SLICE(""), SLICE("x"), &derived));
}

static void cost_is_capped(void **state UNUSED)
{
    static const struct {
        const char *name, *dearest, *too_dear;
    } CAPS[] = {
        {"crypt-blowfish", "$2b$14$" BCRYPT_SALT, "$2b$15$" BCRYPT_SALT},
        {"crypt-sha256", "$5$rounds=1000000$salt", "$5$rounds=1000001$salt"},
        {"crypt-sha512", "$6$rounds=1000000$salt", "$6$rounds=18446744073709552616$salt"},
        {"crypt-yescrypt", "$y$jDT$salt", "$y$jET$salt"},
        {"crypt-yescrypt", "$y$j75$salt", "$y$j75/z$salt"},
    };

    for (size_t i = 0; i < COUNT_OF(CAPS); i++) {
        assert_true(sipauth_scheme_is_affordable(named(CAPS[i].name), exact(CAPS[i].dearest)));
        assert_false(sipauth_scheme_is_affordable(named(CAPS[i].name), exact(CAPS[i].too_dear)));
    }
}

static void assert_imitable(const char *name, const char *model, uint64_t *seed)
{
    struct writer param = scratch_writer(SIPAUTH_PARAM_MAX + 1);
    uint8_t entropy[SALT_ENTROPY_SIZE];
    struct sipauth_derived derived;
    struct sipauth_derived read_back;

    for (size_t i = 0; i < sizeof(entropy); i++)
        entropy[i] = (uint8_t)random_below(seed, 256);
    write_param_like(&param, named(name), exact(model), entropy);
    assert_int_equal(param.len, strlen(model));
    assert_true(param.len == 0 || strcmp(param.data, model) != 0);
    assert_true(sipauth_scheme_is_affordable(named(name), writer_text(&param)));
    expect(sipauth_scheme_derive(named(name), writer_text(&param), SLICE("x"), &derived),
           "cannot derive with %s", param.data);
    if (scheme_info(named(name))->digest != NULL)
        return;
    /* crypt() would have corrected a salt that no tool makes. */
    assert_true(sipauth_scheme_read(sipauth_text(derived.a3), &read_back));
    assert_string_equal(read_back.param, param.data);
}

static void made_up_parameters_pass_for_real_ones(void **state UNUSED)
{
    static const struct named_param MODELS[] = {
        {"ssha", "AAAA"},
        {"ssha", "AAAAAA=="},
        {"crypt-md5", "abc"},
        {"crypt-sha512", "$6$rounds=1000$salt"},
        {"crypt-blowfish", "$2a$04$" BCRYPT_SALT},
        {"crypt-yescrypt", "$y$j75$saltsa."},
        {"crypt-yescrypt", "$y$j75$salts."},
    };
    uint64_t seed = 1;

    for (const struct row *row = ROWS; row < ROWS + COUNT_OF(ROWS); row++)
        assert_imitable(row->name, row->param, &seed);
    for (size_t i = 0; i < 8 * COUNT_OF(MODELS); i++)
        assert_imitable(MODELS[i / 8].name, MODELS[i / 8].param, &seed);
}

static void nonce_prefix_is_read_as_written(void **state UNUSED)
{
    slice param;

    for (const struct row *row = ROWS; row < ROWS + COUNT_OF(ROWS); row++) {
        struct writer nonce = scratch_writer(256);

        write_nonce_prefix(&nonce, named(row->name), exact(row->param));
        write_literal(&nonce, "rest");
        assert_int_equal(nonce_prefix_parse(nonce_prefix(writer_text(&nonce)), &param),
                         named(row->name));
        assert_text(param, row->param);
    }
    assert_text(nonce_prefix(exact("rest")), "");
    assert_int_equal(nonce_prefix_parse(exact("ssha384-AAAA:"), &param), SIPAUTH_SCHEME_UNKNOWN);
}

/* RFC 4648 section 10. */
static void base64_is_read_with_or_without_padding(void **state UNUSED)
{
    static const char *const ENCODED[] = {"",         "Zg==",     "Zm8=",    "Zm9v",
                                          "Zm9vYg==", "Zm9vYmE=", "Zm9vYmFy"};

    for (size_t length = 0; length < COUNT_OF(ENCODED); length++) {
        slice plain = exact_copy((slice){"foobar", length});
        slice padded = exact(ENCODED[length]);
        const slice forms[] = {padded, exact_copy(slice_head(padded, slice_find(padded, '=')))};
        struct writer out = scratch_writer(8);

        write_base64(&out, plain.ptr, plain.len);
        assert_slice(writer_text(&out), padded);
        for (size_t i = 0; i < COUNT_OF(forms); i++) {
            out = scratch_writer(8);
            assert_true(base64_decode(&out, forms[i]));
            assert_slice(writer_text(&out), plain);
        }
    }
}

static void base64_takes_only_its_alphabet(void **state UNUSED)
{
    struct writer small = scratch_writer(2);

    for (int c = 0; c < 256; c++) {
        bool is_digit = (c >= 'A' && c <= 'Z') || (c >= 'a' && c <= 'z') ||
                        (c >= '0' && c <= '9') || c == '+' || c == '/';

        for (size_t at = 0; at < 4; at++) {
            char text[] = "AAAAAAAA";
            struct writer out = scratch_writer(6);

            text[at] = (char)c;
            expect(base64_decode(&out, (slice){text, 8}) == is_digit, "byte %d at %zu", c, at);
        }
    }
    assert_false(base64_decode(&small, exact("Z")));
    assert_false(base64_decode(&small, exact("Zg===")));
    assert_false(base64_decode(&small, exact("Zm9v")));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(stored_hash_and_password_give_the_same_a3),
        TEST(markers_have_other_spellings),
        TEST(damaged_hashes_are_refused),
        TEST(malformed_parameters_are_refused),
        TEST(cost_is_capped),
        TEST(made_up_parameters_pass_for_real_ones),
        TEST(nonce_prefix_is_read_as_written),
        TEST(base64_is_read_with_or_without_padding),
        TEST(base64_takes_only_its_alphabet),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
