/* What the library knows of digest algorithms beyond its public interface. */
#ifndef DIGEST_ALGORITHM_H
#define DIGEST_ALGORITHM_H

#include "sipauth/digest.h"
#include "text/slice.h"

enum {
    HASH_COUNT = SIPAUTH_HASH_SHA512_256 + 1,
    ALGORITHM_COUNT = SIPAUTH_AKAV2_MD5 + 1, /* with the unknown one */
};

/* A set of algorithms: one bit for each. */
typedef uint32_t algorithm_set;

static inline algorithm_set algorithm_bit(enum sipauth_algorithm algorithm)
{
    return UINT32_C(1) << algorithm;
}

#define AKA_ALGORITHMS                                                                             \
    (algorithm_bit(SIPAUTH_AKAV1_MD5) | algorithm_bit(SIPAUTH_AKAV1_SHA256) |                      \
     algorithm_bit(SIPAUTH_AKAV2_MD5))

/* Those whose hash is not MD5. The two SHA-2 hashes count as equally strong. */
algorithm_set strong_algorithms(void);

slice algorithm_name(enum sipauth_algorithm algorithm);
bool algorithm_is_session(enum sipauth_algorithm algorithm);
bool algorithm_is_aka(enum sipauth_algorithm algorithm);

/* draft-veltri section 3.2: what follows an algorithm's name when the scheme is in the nonce. */
#define SUFFIX_UNSALTED "-pwd-hashed"
#define SUFFIX_SALTED "-pwd-salt-hashed"

/* sipauth_algorithm_find() for a name that may have such a suffix. */
enum sipauth_algorithm algorithm_find_suffixed(slice name, bool *has_suffix);

/* The name of the plain algorithm that uses this hash. */
const char *hash_name(enum sipauth_hash hash);

/* Ignores case; SIPAUTH_QOP_NONE for a name that we do not know. */
enum sipauth_qop qop_find(slice name);

/* Empty for SIPAUTH_QOP_NONE. */
slice qop_name(enum sipauth_qop qop);

#endif
