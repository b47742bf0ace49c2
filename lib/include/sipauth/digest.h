/*
 * Digest authentication for SIP: RFC 7616 as RFC 8760 applies it.
 *
 * Functions keep no pointer to their arguments unless they say so. An H(A1) is as good as the
 * password: wipe it after use.
 */
#ifndef SIPAUTH_DIGEST_H
#define SIPAUTH_DIGEST_H

#include <stdbool.h>
#include <stdint.h>

#include "sipauth/scheme.h"

enum sipauth_hash { SIPAUTH_HASH_MD5, SIPAUTH_HASH_SHA256, SIPAUTH_HASH_SHA512_256 };

enum sipauth_algorithm {
    SIPAUTH_UNKNOWN_ALGORITHM,
    SIPAUTH_MD5,
    SIPAUTH_MD5_SESS,
    SIPAUTH_SHA256,
    SIPAUTH_SHA256_SESS,
    SIPAUTH_SHA512_256,
    SIPAUTH_SHA512_256_SESS,
    SIPAUTH_AKAV1_MD5,
    SIPAUTH_AKAV1_SHA256,
    SIPAUTH_AKAV2_MD5,
};

/* Bits, so that a challenge can offer several. */
enum sipauth_qop { SIPAUTH_QOP_NONE = 0, SIPAUTH_QOP_AUTH = 1, SIPAUTH_QOP_AUTH_INT = 2 };

enum { SIPAUTH_HASH_MAX = 32, SIPAUTH_HEX_MAX = 2 * SIPAUTH_HASH_MAX + 1 };

/* Ignores case. */
SIPAUTH_API enum sipauth_algorithm sipauth_algorithm_find(struct sipauth_text name);
/* Static text, as it is written in a header. */
SIPAUTH_API const char *sipauth_algorithm_name(enum sipauth_algorithm algorithm);
SIPAUTH_API enum sipauth_hash sipauth_algorithm_hash(enum sipauth_algorithm algorithm);
/* In bytes. */
SIPAUTH_API size_t sipauth_hash_size(enum sipauth_hash hash);

/* OpenSSL state that is costly to set up. Use one from one thread at a time. */
struct sipauth_hasher;

/* Returns NULL if memory runs out. */
SIPAUTH_API struct sipauth_hasher *sipauth_hasher_new(void);
SIPAUTH_API void sipauth_hasher_free(struct sipauth_hasher *hasher);

/* H(username:realm:password), as sipauth_hash_size() bytes. False if OpenSSL fails. */
SIPAUTH_API bool sipauth_ha1(struct sipauth_hasher *hasher, enum sipauth_hash hash,
                             struct sipauth_text username, struct sipauth_text realm,
                             struct sipauth_text password, uint8_t ha1[SIPAUTH_HASH_MAX]);

/* H(username:realm), as RFC 7616 section 3.4.4 hides a name. False if OpenSSL fails. */
SIPAUTH_API bool sipauth_userhash(struct sipauth_hasher *hasher, enum sipauth_hash hash,
                                  struct sipauth_text username, struct sipauth_text realm,
                                  uint8_t userhash[SIPAUTH_HASH_MAX]);

/*
 * The parameters of an Authorization or Proxy-Authorization header, unquoted. After parsing, the
 * texts point into the header or into `decoded`, so keep the header and do not move the struct.
 */
struct sipauth_credentials {
    struct sipauth_text username; /* from `username` or `username*` */
    struct sipauth_text realm;
    struct sipauth_text nonce;
    struct sipauth_text uri;
    struct sipauth_text response;
    struct sipauth_text algorithm_name;
    struct sipauth_text qop_name;
    struct sipauth_text nc;
    struct sipauth_text cnonce;
    struct sipauth_text opaque;
    struct sipauth_text auts;
    enum sipauth_algorithm algorithm; /* MD5 if none is named; without a scheme's suffix */
    enum sipauth_qop qop;             /* NONE also for a `qop_name` that we do not know */
    uint32_t nonce_count;
    bool userhash;
    char decoded[1024];
};

enum sipauth_parse_result { SIPAUTH_PARSED, SIPAUTH_NOT_DIGEST, SIPAUTH_MALFORMED };

/*
 * Parses a header's value. Quotes are accepted around any parameter, and unknown parameters are
 * ignored. If the result is SIPAUTH_MALFORMED, `problem` is static text that says why.
 */
SIPAUTH_API enum sipauth_parse_result
sipauth_credentials_parse(struct sipauth_text value, struct sipauth_credentials *credentials,
                          const char **problem);

/* Each value on the way to a digest, in hex with a NUL. `ha1` is a secret. */
struct sipauth_steps {
    char ha1[SIPAUTH_HEX_MAX];       /* for a -sess algorithm, the session key */
    char body_hash[SIPAUTH_HEX_MAX]; /* empty unless the qop is auth-int */
    char ha2[SIPAUTH_HEX_MAX];
    char response[SIPAUTH_HEX_MAX];
};

/*
 * Computes the digest for the algorithm, qop, nonce, uri, nc and cnonce in `credentials`. Without a
 * qop it uses the RFC 2069 formula. An empty `method` gives rspauth, and `body` is then the
 * response's. False if the algorithm is unknown or OpenSSL fails.
 */
SIPAUTH_API bool sipauth_digest(struct sipauth_hasher *hasher,
                                const struct sipauth_credentials *credentials, const uint8_t *ha1,
                                struct sipauth_text method, struct sipauth_text body,
                                struct sipauth_steps *steps);

enum sipauth_match { SIPAUTH_MISMATCH, SIPAUTH_MATCH, SIPAUTH_CANNOT_HASH };

/*
 * Checks `response` in constant time, and nothing else: nonce, uri and replay are the caller's.
 * Credentials with nc and cnonce but no qop may follow RFC 2069 or RFC 8760's implied `auth`; if
 * they follow the latter, `credentials->qop` becomes SIPAUTH_QOP_AUTH.
 */
SIPAUTH_API enum sipauth_match sipauth_verify(struct sipauth_hasher *hasher,
                                              struct sipauth_credentials *credentials,
                                              const uint8_t *ha1, struct sipauth_text method,
                                              struct sipauth_text body);

/* The parameters of one WWW-Authenticate or Proxy-Authenticate header. */
struct sipauth_challenge {
    struct sipauth_text realm;
    struct sipauth_text nonce;
    struct sipauth_text opaque; /* may be absent */
    enum sipauth_algorithm algorithm;
    unsigned qops; /* bits of enum sipauth_qop */
    bool stale;
    bool userhash;
    enum sipauth_scheme scheme;
    struct sipauth_text scheme_param;
    /* The draft's second style: `nonce` starts with those two, and the algorithm has a suffix. */
    bool scheme_in_nonce;
};

/* Writes the header's value, without a NUL. Returns its length, or 0 if it does not fit. */
SIPAUTH_API size_t sipauth_challenge_write(const struct sipauth_challenge *challenge, char *value,
                                           size_t size);

#endif
