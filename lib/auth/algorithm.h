/* What the library knows of digest algorithms beyond its public interface. */
#ifndef AUTH_ALGORITHM_H
#define AUTH_ALGORITHM_H

#include "sipauth/digest.h"
#include "text/slice.h"

enum {
    HASH_COUNT = SIPAUTH_HASH_SHA512_256 + 1,
    ALGORITHM_COUNT = SIPAUTH_SHA512_256_SESS + 1, /* with the unknown one */
};

/* A set of algorithms: one bit for each. */
typedef uint32_t algorithm_set;

static inline algorithm_set algorithm_bit(enum sipauth_algorithm algorithm)
{
    return UINT32_C(1) << algorithm;
}

bool algorithm_is_session(enum sipauth_algorithm algorithm);

/* The name of the plain algorithm that uses this hash. */
const char *hash_name(enum sipauth_hash hash);

/* Ignores case; SIPAUTH_QOP_NONE for a name that we do not know. */
enum sipauth_qop qop_find(slice name);

/* Empty for SIPAUTH_QOP_NONE. */
slice qop_name(enum sipauth_qop qop);

#endif
