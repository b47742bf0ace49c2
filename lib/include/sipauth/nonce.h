/*
 * Nonces that cost the server no memory: each carries its issue time, a counter and the id of the
 * issuer's run, under an HMAC-SHA-256 that also covers the realm and the peer.
 */
#ifndef SIPAUTH_NONCE_H
#define SIPAUTH_NONCE_H

#include <stdbool.h>
#include <stdint.h>

#include "sipauth/text.h"

enum { SIPAUTH_NONCE_SECRET_SIZE = 32, SIPAUTH_NONCE_LENGTH = 64 };

/* The largest `counter` and `run` that a nonce can carry. */
#define SIPAUTH_NONCE_FIELD_MAX UINT64_C(0xffffffffffff)

struct sipauth_nonce {
    uint32_t issued; /* Unix time */
    uint64_t counter;
    uint64_t run;
};

/* What a nonce is valid for. */
struct sipauth_nonce_scope {
    struct sipauth_text realm;
    struct sipauth_text peer;   /* the client's IP address in any fixed form, or empty for anyone */
    struct sipauth_text prefix; /* what is sent in front of it, if anything */
};

/* Use one from one thread at a time. */
struct sipauth_nonce_key;

/* Copies the secret, which must be random. Returns NULL if memory runs out. */
SIPAUTH_API struct sipauth_nonce_key *
sipauth_nonce_key_new(const uint8_t secret[SIPAUTH_NONCE_SECRET_SIZE]);
SIPAUTH_API void sipauth_nonce_key_free(struct sipauth_nonce_key *key);

/* Writes SIPAUTH_NONCE_LENGTH hex digits and no NUL. False if a field is too large. */
SIPAUTH_API bool sipauth_nonce_write(struct sipauth_nonce_key *key,
                                     const struct sipauth_nonce *nonce,
                                     const struct sipauth_nonce_scope *scope,
                                     char text[SIPAUTH_NONCE_LENGTH]);

/* True if `text` was written with this key and scope. Its age is for the caller to judge. */
SIPAUTH_API bool sipauth_nonce_read(struct sipauth_nonce_key *key, struct sipauth_text text,
                                    const struct sipauth_nonce_scope *scope,
                                    struct sipauth_nonce *nonce);

#endif
