/* The one operation that digest is made of: the hash of fields joined by colons. */
#ifndef AUTH_HASHER_H
#define AUTH_HASHER_H

#include "auth/algorithm.h"

/* Writes sipauth_hash_size() bytes. False if OpenSSL fails or does not provide this hash. */
bool hash_fields(struct sipauth_hasher *hasher, enum sipauth_hash hash, const slice *fields,
                 size_t count, uint8_t result[SIPAUTH_HASH_MAX]);

#endif
