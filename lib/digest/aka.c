#include "sipauth/aka.h"

#include <openssl/crypto.h>
#include <openssl/evp.h>

#include "digest/algorithm.h"
#include "digest/milenage.h"
#include "text/encoding.h"
#include "text/reader.h"

/* TS 33.102 section 6.3.3: MAC-S is made with an AMF of zero, so that AUTS need not carry one. */
enum { RESYNC_AMF = 0 };

bool sipauth_aka_result(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                        const uint8_t rand[SIPAUTH_AKA_BLOCK], struct sipauth_aka_result *result)
{
    struct milenage_keys derived;
    bool computed = milenage_keys(hasher, keys, rand, &derived);

    *result = derived.result;
    OPENSSL_cleanse(&derived, sizeof(derived));
    return computed;
}

/* RFC 4169 section 2.1. */
static bool write_v2_password(struct writer *out, const struct sipauth_aka_result *result)
{
    static const unsigned char LABEL[] = "http-digest-akav2-password";
    uint8_t key[sizeof(*result)];
    uint8_t mac[SIPAUTH_AKA_BLOCK];

    memcpy(key, result->res, sizeof(result->res));
    memcpy(key + sizeof(result->res), result->ik, sizeof(result->ik));
    memcpy(key + sizeof(result->res) + sizeof(result->ik), result->ck, sizeof(result->ck));
    bool computed = EVP_Q_mac(NULL, "HMAC", NULL, "MD5", NULL, key, sizeof(key), LABEL,
                              sizeof(LABEL) - 1, mac, sizeof(mac), NULL) != NULL;
    if (computed)
        write_base64(out, mac, sizeof(mac));
    OPENSSL_cleanse(key, sizeof(key));
    OPENSSL_cleanse(mac, sizeof(mac));
    return computed;
}

bool sipauth_aka_ha1(struct sipauth_hasher *hasher, enum sipauth_algorithm algorithm,
                     slice username, slice realm, const struct sipauth_aka_result *result,
                     uint8_t ha1[SIPAUTH_HASH_MAX])
{
    char space[32];
    struct writer password = WRITER_ON(space);
    bool has_password = algorithm_is_aka(algorithm);

    if (algorithm == SIPAUTH_AKAV2_MD5)
        has_password = write_v2_password(&password, result);
    else
        write_slice(&password, (slice){(const char *)result->res, sizeof(result->res)});
    bool hashed = has_password && sipauth_ha1(hasher, sipauth_algorithm_hash(algorithm), username,
                                              realm, writer_text(&password), ha1);
    OPENSSL_cleanse(space, sizeof(space));
    return hashed;
}

/* The keys that hide SQN in AUTN and in AUTS. */
static bool anonymity_keys(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                           const uint8_t *rand, uint64_t *in_autn, uint64_t *in_auts)
{
    struct milenage_keys derived;
    bool computed = milenage_keys(hasher, keys, rand, &derived);

    if (in_autn != NULL)
        *in_autn = derived.f5;
    if (in_auts != NULL)
        *in_auts = derived.f5_star;
    OPENSSL_cleanse(&derived, sizeof(derived));
    return computed;
}

bool sipauth_aka_make_autn(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                           uint64_t sqn, uint16_t amf, struct sipauth_aka_challenge *challenge)
{
    struct writer autn = {.data = (char *)challenge->autn, .capacity = sizeof(challenge->autn)};
    struct milenage_macs macs;
    uint64_t mask;

    if (sqn > SIPAUTH_AKA_SQN_MAX || !anonymity_keys(hasher, keys, challenge->rand, &mask, NULL) ||
        !milenage_macs(hasher, keys, challenge->rand, sqn, amf, &macs))
        return false;
    write_big_endian(&autn, sqn ^ mask, SQN_SIZE);
    write_big_endian(&autn, amf, AMF_SIZE);
    write_slice(&autn, (slice){(const char *)macs.f1, sizeof(macs.f1)});
    OPENSSL_cleanse(&macs, sizeof(macs));
    return true;
}

enum sipauth_match sipauth_aka_check_autn(struct sipauth_hasher *hasher,
                                          const struct sipauth_aka_keys *keys,
                                          const struct sipauth_aka_challenge *challenge,
                                          uint64_t *sqn)
{
    struct sipauth_aka_challenge expected = *challenge;
    uint64_t mask;

    if (!anonymity_keys(hasher, keys, challenge->rand, &mask, NULL))
        return SIPAUTH_CANNOT_HASH;
    uint64_t claimed = big_endian_at(challenge->autn, SQN_SIZE) ^ mask;
    if (!sipauth_aka_make_autn(hasher, keys, claimed,
                               (uint16_t)big_endian_at(challenge->autn + SQN_SIZE, AMF_SIZE),
                               &expected))
        return SIPAUTH_CANNOT_HASH;
    if (CRYPTO_memcmp(expected.autn, challenge->autn, sizeof(expected.autn)) != 0)
        return SIPAUTH_MISMATCH;
    *sqn = claimed;
    return SIPAUTH_MATCH;
}

bool sipauth_aka_make_auts(struct sipauth_hasher *hasher, const struct sipauth_aka_keys *keys,
                           const uint8_t rand[SIPAUTH_AKA_BLOCK], uint64_t sqn,
                           uint8_t auts[SIPAUTH_AKA_AUTS_SIZE])
{
    struct writer out = {.data = (char *)auts, .capacity = SIPAUTH_AKA_AUTS_SIZE};
    struct milenage_macs macs;
    uint64_t mask;

    if (sqn > SIPAUTH_AKA_SQN_MAX || !anonymity_keys(hasher, keys, rand, NULL, &mask) ||
        !milenage_macs(hasher, keys, rand, sqn, RESYNC_AMF, &macs))
        return false;
    write_big_endian(&out, sqn ^ mask, SQN_SIZE);
    write_slice(&out, (slice){(const char *)macs.f1_star, sizeof(macs.f1_star)});
    OPENSSL_cleanse(&macs, sizeof(macs));
    return true;
}

enum sipauth_match sipauth_aka_check_auts(struct sipauth_hasher *hasher,
                                          const struct sipauth_aka_keys *keys,
                                          const uint8_t rand[SIPAUTH_AKA_BLOCK],
                                          const uint8_t auts[SIPAUTH_AKA_AUTS_SIZE], uint64_t *sqn)
{
    uint8_t expected[SIPAUTH_AKA_AUTS_SIZE];
    uint64_t mask;

    if (!anonymity_keys(hasher, keys, rand, NULL, &mask))
        return SIPAUTH_CANNOT_HASH;
    uint64_t claimed = big_endian_at(auts, SQN_SIZE) ^ mask;
    if (!sipauth_aka_make_auts(hasher, keys, rand, claimed, expected))
        return SIPAUTH_CANNOT_HASH;
    if (CRYPTO_memcmp(expected, auts, sizeof(expected)) != 0)
        return SIPAUTH_MISMATCH;
    *sqn = claimed;
    return SIPAUTH_MATCH;
}
