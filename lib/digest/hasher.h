/* The primitives that digest and AKA are made of, on OpenSSL contexts that are set up once. */
#ifndef DIGEST_HASHER_H
#define DIGEST_HASHER_H

#include "digest/algorithm.h"

/* No algorithm has it: see mistakes.h. */
#define HASH_CUT_SHA512 ((enum sipauth_hash)HASH_COUNT)

/* Hashes fields joined by colons into sipauth_hash_size() bytes. False if OpenSSL cannot. */
bool hash_fields(struct sipauth_hasher *hasher, enum sipauth_hash hash, const slice *fields,
                 size_t count, uint8_t result[SIPAUTH_HASH_MAX]);

/* AES-128 on each of `count` blocks of 16 bytes, in place. False if OpenSSL fails. */
bool encrypt_blocks(struct sipauth_hasher *hasher, const uint8_t *key, uint8_t *blocks, int count);

#endif
