/* Nonces, and the keyed hash under them. */
#include "support.h"

#include <openssl/hmac.h>
#include <pthread.h>

#include "digest/mac.h"
#include "sipauth/nonce.h"

static const struct sipauth_nonce FIELDS = {1700000000, 0x010203040506, 0xa1a2a3a4a5a6};
static const struct sipauth_nonce_scope SCOPE = {SLICE_INIT("example.com"),
                                                 SLICE_INIT("\xc0\x00\x02\x01"), SLICE_INIT("")};

/* From Python's hmac, with the bytes 0 to 31 as the secret. */
static const char KNOWN[] = "6553f100010203040506a1a2a3a4a5a6b1f03d1acd1413c5ce2a240d135616e0";

static const uint8_t *secret_from(uint8_t first)
{
    uint8_t *secret = scratch(SIPAUTH_NONCE_SECRET_SIZE);

    for (size_t i = 0; i < SIPAUTH_NONCE_SECRET_SIZE; i++)
        secret[i] = (uint8_t)(first + i);
    return secret;
}

static void a_nonce_matches_an_independent_hmac(void **state UNUSED)
{
    struct sipauth_nonce_key *key = sipauth_nonce_key_new(secret_from(0));
    char *text = scratch(SIPAUTH_NONCE_LENGTH);
    struct sipauth_nonce nonce;

    assert_true(sipauth_nonce_write(key, &FIELDS, &SCOPE, text));
    assert_memory_equal(text, KNOWN, SIPAUTH_NONCE_LENGTH);
    assert_true(sipauth_nonce_read(key, exact(KNOWN), &SCOPE, &nonce));
    assert_int_equal(nonce.issued, FIELDS.issued);
    assert_int_equal(nonce.counter, FIELDS.counter);
    assert_int_equal(nonce.run, FIELDS.run);
    sipauth_nonce_key_free(key);
}

static void any_other_digit_or_length_is_refused(void **state UNUSED)
{
    struct sipauth_nonce_key *key = sipauth_nonce_key_new(secret_from(0));
    struct sipauth_nonce nonce;

    for (size_t at = 0; at < SIPAUTH_NONCE_LENGTH; at++) {
        slice changed = exact(KNOWN);

        assert_false(sipauth_nonce_read(key, exact_copy(slice_head(changed, at)), &SCOPE, &nonce));
        for (const char *digit = "0123456789abcdefg"; *digit != '\0'; digit++) {
            ((char *)changed.ptr)[at] = *digit;
            assert_int_equal(sipauth_nonce_read(key, changed, &SCOPE, &nonce), *digit == KNOWN[at]);
        }
    }
    assert_false(sipauth_nonce_read(key, exact(printed("%s00", KNOWN)), &SCOPE, &nonce));
    sipauth_nonce_key_free(key);
}

static void another_scope_or_key_is_refused(void **state UNUSED)
{
    const struct sipauth_nonce_scope others[] = {
        {SLICE("example.org"), SCOPE.peer, SLICE("")},
        {SCOPE.realm, SLICE("\xc0\x00\x02\x02"), SLICE("")},
        {SCOPE.realm, SLICE(""), SLICE("")},
        {SLICE("example.com\xc0"), SLICE("\x00\x02\x01"), SLICE("")},
    };
    struct sipauth_nonce_key *key = sipauth_nonce_key_new(secret_from(0));
    struct sipauth_nonce_key *other_key = sipauth_nonce_key_new(secret_from(1));
    struct sipauth_nonce nonce;

    for (size_t i = 0; i < COUNT_OF(others); i++)
        assert_false(sipauth_nonce_read(key, exact(KNOWN), &others[i], &nonce));
    assert_false(sipauth_nonce_read(other_key, exact(KNOWN), &SCOPE, &nonce));
    sipauth_nonce_key_free(key);
    sipauth_nonce_key_free(other_key);
}

static void fields_are_never_cut_to_fit(void **state UNUSED)
{
    const uint64_t max = SIPAUTH_NONCE_FIELD_MAX;
    struct sipauth_nonce_key *key = sipauth_nonce_key_new(secret_from(0));
    char text[SIPAUTH_NONCE_LENGTH];

    assert_true(
        sipauth_nonce_write(key, &(struct sipauth_nonce){UINT32_MAX, max, max}, &SCOPE, text));
    assert_memory_equal(text, repeated("f", 32), 32);
    assert_false(sipauth_nonce_write(key, &(struct sipauth_nonce){0, max + 1, 0}, &SCOPE, text));
    assert_false(sipauth_nonce_write(key, &(struct sipauth_nonce){0, 0, max + 1}, &SCOPE, text));
    sipauth_nonce_key_free(key);
}

/* Short fields are gathered before they are hashed, and no length may lose bytes on the way. */
static void fields_of_every_length_match_a_one_shot_hmac(void **state UNUSED)
{
    const uint8_t *secret = secret_from(0);
    const char *letters = repeated("abcdefg", 100);
    struct mac *mac = mac_new(secret);
    uint8_t expected[EVP_MAX_MD_SIZE];
    uint8_t tag[MAC_SIZE];

    for (size_t length = 0; length < 600; length++) {
        const slice fields[] = {
            {letters, length}, SLICE(""), SLICE(""), {letters, 100}, SLICE("z")};
        struct writer input = scratch_writer(1024);

        for (size_t i = 0; i < COUNT_OF(fields); i++) {
            write_big_endian(&input, fields[i].len, 2);
            write_slice(&input, fields[i]);
        }
        assert_non_null(HMAC(EVP_sha256(), secret, MAC_KEY_SIZE, (uint8_t *)input.data, input.len,
                             expected, NULL));
        assert_true(mac_fields(mac, fields, COUNT_OF(fields), tag));
        expect(memcmp(tag, expected, MAC_SIZE) == 0, "a first field of %zu bytes", length);
    }
    mac_free(mac);
}

static void a_refused_list_leaves_nothing_behind(void **state UNUSED)
{
    const slice too_long[] = {{scratch(300), 300}, {scratch(65536), 65536}};
    struct mac *mac = mac_new(secret_from(0));
    uint8_t tag[MAC_SIZE];
    uint8_t unused[MAC_SIZE];

    assert_true(mac_fields(mac, &SLICE("a"), 1, tag));
    assert_false(mac_fields(mac, too_long, COUNT_OF(too_long), unused));
    assert_true(mac_verify(mac, &SLICE("a"), 1, tag));
    assert_false(mac_verify(mac, &SLICE("b"), 1, tag));
    mac_free(mac);
}

/* From deep in the stack, so that the end of the thread does not overwrite what is left there. */
static void *make_mac(void *secret)
{
    volatile char *gap = alloca(32768);

    gap[0] = 0;
    struct mac *mac = mac_new(secret);
    gap[0] = 1;
    return mac;
}

static void the_padded_key_is_not_left_on_the_stack(void **state UNUSED)
{
    enum { STACK_SIZE = 1024 * 1024 };
    static const uint8_t PADS[] = {0x36, 0x5c, 0};
    const uint8_t *secret = secret_from(0x80);
    void *stack = scratch(STACK_SIZE);
    pthread_attr_t attributes;
    pthread_t thread;
    void *mac;

    assert_int_equal(pthread_attr_init(&attributes), 0);
    assert_int_equal(pthread_attr_setstack(&attributes, stack, STACK_SIZE), 0);
    assert_int_equal(pthread_create(&thread, &attributes, make_mac, (void *)secret), 0);
    assert_int_equal(pthread_join(thread, &mac), 0);
    pthread_attr_destroy(&attributes);
    assert_non_null(mac);
    mac_free(mac);
    for (size_t pad = 0; pad < COUNT_OF(PADS); pad++) {
        uint8_t padded[MAC_KEY_SIZE];

        for (size_t i = 0; i < MAC_KEY_SIZE; i++)
            padded[i] = secret[i] ^ PADS[pad];
        for (size_t i = 0; i < MAC_KEY_SIZE; i += 8)
            expect(memmem(stack, STACK_SIZE, padded + i, 8) == NULL,
                   "the key XOR 0x%02x is on the stack, from byte %zu", PADS[pad], i);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_nonce_matches_an_independent_hmac),
        TEST(any_other_digit_or_length_is_refused),
        TEST(another_scope_or_key_is_refused),
        TEST(fields_are_never_cut_to_fit),
        TEST(fields_of_every_length_match_a_one_shot_hmac),
        TEST(a_refused_list_leaves_nothing_behind),
        TEST(the_padded_key_is_not_left_on_the_stack),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
