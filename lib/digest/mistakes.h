/* Wrong digests that a right password gives in a client with a known bug. None is ever accepted. */
#ifndef DIGEST_MISTAKES_H
#define DIGEST_MISTAKES_H

#include "digest/algorithm.h"

/* H(A1) as a client makes it that cuts SHA-512 short for SHA-512-256. False if OpenSSL fails. */
bool cut_sha512_ha1(struct sipauth_hasher *hasher, slice username, slice realm, slice password,
                    uint8_t ha1[SIPAUTH_HASH_MAX]);

/*
 * Static text that names the mistake, or NULL. The work done depends only on the credentials, so
 * its time says nothing of the two H(A1).
 */
const char *digest_mistake(struct sipauth_hasher *hasher,
                           const struct sipauth_credentials *credentials, const uint8_t *ha1,
                           const uint8_t *cut_ha1, slice method, slice body);

#endif
