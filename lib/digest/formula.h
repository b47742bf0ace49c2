/* One way to compute a digest: the one that the credentials name, or one from mistakes.c. */
#ifndef DIGEST_FORMULA_H
#define DIGEST_FORMULA_H

#include "digest/algorithm.h"

struct formula {
    enum sipauth_hash hash;
    bool is_session;
    bool covers_body;
    slice qop; /* as it is hashed; absent for RFC 2069's formula */
};

struct formula formula_of(const struct sipauth_credentials *credentials, enum sipauth_qop qop);

/* Compares with `credentials->response`, in constant time. */
enum sipauth_match formula_matches(struct sipauth_hasher *hasher, const struct formula *formula,
                                   const struct sipauth_credentials *credentials,
                                   const uint8_t *ha1, slice method, slice body);

#endif
