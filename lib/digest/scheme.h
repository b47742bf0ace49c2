/* The shapes of password schemes. Nothing declared here runs a slow hash. */
#ifndef DIGEST_SCHEME_H
#define DIGEST_SCHEME_H

#include "sipauth/scheme.h"
#include "text/writer.h"

enum { SCHEME_COUNT = SIPAUTH_SCHEME_CRYPT_YESCRYPT + 1, SALT_MAX = 80, SALT_ENTROPY_SIZE = 96 };

struct scheme_info {
    const char *name;
    const char *marker;    /* what a stored hash starts with */
    const char *digest;    /* OpenSSL's name; NULL for a crypt scheme */
    size_t hash_size;      /* in bytes, or for a crypt scheme in characters */
    bool param_is_setting; /* the parameter is all that precedes the hash, and not only the salt */
    const char *usual_param; /* the model for a new one; NULL without a salt */
};

const struct scheme_info *scheme_info(enum sipauth_scheme scheme);

bool scheme_param_is_valid(enum sipauth_scheme scheme, slice param);

/* Writes a parameter with the cost and the length of a valid `model`, and a salt from `entropy`. */
void write_param_like(struct writer *out, enum sipauth_scheme scheme, slice model,
                      const uint8_t entropy[SALT_ENTROPY_SIZE]);

/* `ALGO[-PARAM]:`, which starts a nonce in the draft's second style. */
void write_nonce_prefix(struct writer *out, enum sipauth_scheme scheme, slice param);
/* Up to and with the last colon; empty if there is none. */
slice nonce_prefix(slice nonce);
/* Gives SIPAUTH_SCHEME_UNKNOWN if the prefix names no scheme. */
enum sipauth_scheme nonce_prefix_parse(slice prefix, slice *param);

#endif
