#include "digest/algorithm.h"

static const struct {
    slice name;
    enum sipauth_hash hash;
    bool session;
} ALGORITHMS[ALGORITHM_COUNT] = {
    [SIPAUTH_UNKNOWN_ALGORITHM] = {SLICE_INIT("unknown"), SIPAUTH_HASH_MD5, false},
    [SIPAUTH_MD5] = {SLICE_INIT("MD5"), SIPAUTH_HASH_MD5, false},
    [SIPAUTH_MD5_SESS] = {SLICE_INIT("MD5-sess"), SIPAUTH_HASH_MD5, true},
    [SIPAUTH_SHA256] = {SLICE_INIT("SHA-256"), SIPAUTH_HASH_SHA256, false},
    [SIPAUTH_SHA256_SESS] = {SLICE_INIT("SHA-256-sess"), SIPAUTH_HASH_SHA256, true},
    [SIPAUTH_SHA512_256] = {SLICE_INIT("SHA-512-256"), SIPAUTH_HASH_SHA512_256, false},
    [SIPAUTH_SHA512_256_SESS] = {SLICE_INIT("SHA-512-256-sess"), SIPAUTH_HASH_SHA512_256, true},
    [SIPAUTH_AKAV1_MD5] = {SLICE_INIT("AKAv1-MD5"), SIPAUTH_HASH_MD5, false},
    [SIPAUTH_AKAV1_SHA256] = {SLICE_INIT("AKAv1-SHA-256"), SIPAUTH_HASH_SHA256, false},
    [SIPAUTH_AKAV2_MD5] = {SLICE_INIT("AKAv2-MD5"), SIPAUTH_HASH_MD5, false},
};

static size_t row_of(enum sipauth_algorithm algorithm)
{
    return (size_t)algorithm < ALGORITHM_COUNT ? algorithm : SIPAUTH_UNKNOWN_ALGORITHM;
}

enum sipauth_algorithm sipauth_algorithm_find(slice name)
{
    for (size_t row = SIPAUTH_MD5; row < ALGORITHM_COUNT; row++) {
        if (slice_equal_nocase(name, ALGORITHMS[row].name))
            return (enum sipauth_algorithm)row;
    }
    return SIPAUTH_UNKNOWN_ALGORITHM;
}

slice algorithm_name(enum sipauth_algorithm algorithm)
{
    return ALGORITHMS[row_of(algorithm)].name;
}

const char *sipauth_algorithm_name(enum sipauth_algorithm algorithm)
{
    return algorithm_name(algorithm).ptr;
}

enum sipauth_hash sipauth_algorithm_hash(enum sipauth_algorithm algorithm)
{
    return ALGORITHMS[row_of(algorithm)].hash;
}

algorithm_set strong_algorithms(void)
{
    algorithm_set strong = 0;

    for (size_t row = SIPAUTH_MD5; row < ALGORITHM_COUNT; row++) {
        if (ALGORITHMS[row].hash != SIPAUTH_HASH_MD5)
            strong |= algorithm_bit((enum sipauth_algorithm)row);
    }
    return strong;
}

bool algorithm_is_session(enum sipauth_algorithm algorithm)
{
    return ALGORITHMS[row_of(algorithm)].session;
}

bool algorithm_is_aka(enum sipauth_algorithm algorithm)
{
    return (AKA_ALGORITHMS & algorithm_bit((enum sipauth_algorithm)row_of(algorithm))) != 0;
}

enum sipauth_algorithm algorithm_find_suffixed(slice name, bool *has_suffix)
{
    static const slice SUFFIXES[] = {SLICE_INIT(SUFFIX_UNSALTED), SLICE_INIT(SUFFIX_SALTED),
                                     SLICE_INIT("-crypt")};

    *has_suffix = false;
    for (size_t i = 0; !*has_suffix && i < COUNT_OF(SUFFIXES); i++) {
        *has_suffix = name.len > SUFFIXES[i].len &&
                      slice_equal_nocase(slice_skip(name, name.len - SUFFIXES[i].len), SUFFIXES[i]);
        name.len -= *has_suffix ? SUFFIXES[i].len : 0;
    }
    enum sipauth_algorithm algorithm = sipauth_algorithm_find(name);
    return *has_suffix && algorithm_is_aka(algorithm) ? SIPAUTH_UNKNOWN_ALGORITHM : algorithm;
}

size_t sipauth_hash_size(enum sipauth_hash hash)
{
    return hash == SIPAUTH_HASH_MD5 ? 16 : 32;
}

const char *hash_name(enum sipauth_hash hash)
{
    static const enum sipauth_algorithm PLAIN[HASH_COUNT] = {SIPAUTH_MD5, SIPAUTH_SHA256,
                                                             SIPAUTH_SHA512_256};

    return sipauth_algorithm_name(PLAIN[hash]);
}

enum sipauth_qop qop_find(slice name)
{
    if (slice_equal_nocase(name, qop_name(SIPAUTH_QOP_AUTH)))
        return SIPAUTH_QOP_AUTH;
    if (slice_equal_nocase(name, qop_name(SIPAUTH_QOP_AUTH_INT)))
        return SIPAUTH_QOP_AUTH_INT;
    return SIPAUTH_QOP_NONE;
}

slice qop_name(enum sipauth_qop qop)
{
    if (qop == SIPAUTH_QOP_NONE)
        return SLICE("");
    return qop == SIPAUTH_QOP_AUTH ? SLICE("auth") : SLICE("auth-int");
}
