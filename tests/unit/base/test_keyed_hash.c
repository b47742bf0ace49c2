/* The hash for tables, against a one-shot SipHash and the vector of its authors. */
#include "support.h"

#include <openssl/evp.h>

#include "base/keyed_hash.h"

enum { HALF_KEY = 16, SHORT_MAX = 127 };

static uint8_t secret[2 * HALF_KEY];

static bool counting(void *bytes, size_t count)
{
    assert_int_equal(count, sizeof(secret));
    for (size_t i = 0; i < count; i++)
        secret[i] = (uint8_t)i;
    memcpy(bytes, secret, count);
    return true;
}

static bool failing(void *bytes UNUSED, size_t count UNUSED)
{
    return false;
}

static slice siphash(const uint8_t *key, slice text)
{
    uint8_t *hash = scratch(KEYED_HASH_SIZE);

    assert_non_null(EVP_Q_mac(NULL, "SIPHASH", NULL, NULL, NULL, key, HALF_KEY,
                              (const uint8_t *)text.ptr, text.len, hash, KEYED_HASH_SIZE, NULL));
    return (slice){(const char *)hash, KEYED_HASH_SIZE};
}

static slice hash_of(const struct hash_key *key, const slice *fields, size_t count)
{
    uint8_t *hash = scratch(KEYED_HASH_SIZE);

    keyed_hash(key, fields, count, hash);
    return (slice){(const char *)hash, KEYED_HASH_SIZE};
}

static void the_most_fields_of_every_length_match_openssl(void **state UNUSED)
{
    struct hash_key *key = hash_key_new(counting);
    const char *letters = repeated("abcdefg", 100);

    for (size_t length = 0; length < 300; length++) {
        struct writer input = scratch_writer(2048);
        slice fields[KEYED_FIELDS_MAX];

        for (size_t i = 0; i < KEYED_FIELDS_MAX; i++) {
            fields[i] = exact_copy((slice){letters + i, length});
            write_big_endian(&input, length > SHORT_MAX ? 255 : length, 1);
            write_slice(&input,
                        length > SHORT_MAX ? siphash(secret + HALF_KEY, fields[i]) : fields[i]);
        }
        assert_slice(hash_of(key, fields, KEYED_FIELDS_MAX), siphash(secret, writer_text(&input)));
    }
    hash_key_free(key);
}

/* vectors_sip128[1] of the reference implementation: key 00 to 0f, and the message 00. */
static void one_empty_field_gives_the_published_hash(void **state UNUSED)
{
    struct hash_key *key = hash_key_new(counting);

    assert_slice(hash_of(key, &SLICE(""), 1),
                 SLICE("\xda\x87\xc1\xd8\x6b\x99\xaf\x44\x34\x76\x59\x11\x9b\x22\xfc\x45"));
    hash_key_free(key);
}

static void lists_that_could_be_confused_differ(void **state UNUSED)
{
    struct hash_key *key = hash_key_new(counting);
    slice long_field = exact(repeated("x", 200));
    const slice hashes[] = {
        hash_of(key, &SLICE("ab"), 1),
        hash_of(key, (slice[]){SLICE("a"), SLICE("b")}, 2),
        hash_of(key, (slice[]){SLICE("ab"), SLICE_ABSENT}, 2),
        hash_of(key, (slice[]){SLICE_ABSENT, SLICE("ab")}, 2),
        hash_of(key, &long_field, 1),
        hash_of(key, (slice[]){siphash(secret + HALF_KEY, long_field)}, 1),
    };

    for (size_t i = 0; i < COUNT_OF(hashes); i++) {
        for (size_t j = 0; j < i; j++)
            expect(!slice_equal(hashes[i], hashes[j]), "lists %zu and %zu", j, i);
    }
    hash_key_free(key);
}

static void another_key_gives_another_hash(void **state UNUSED)
{
    struct hash_key *key = hash_key_new(counting);
    struct hash_key *other = hash_key_new(random_system);

    assert_slice(hash_of(key, &SLICE("a"), 1), hash_of(key, &SLICE("a"), 1));
    assert_false(slice_equal(hash_of(key, &SLICE("a"), 1), hash_of(other, &SLICE("a"), 1)));
    hash_key_free(key);
    hash_key_free(other);
}

static void there_is_no_key_without_randomness(void **state UNUSED)
{
    assert_null(hash_key_new(failing));
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(the_most_fields_of_every_length_match_openssl),
        TEST(one_empty_field_gives_the_published_hash),
        TEST(lists_that_could_be_confused_differ),
        TEST(another_key_gives_another_hash),
        TEST(there_is_no_key_without_randomness),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
