/* Issuing nonces, and recognising them. It lives inside `struct auth`, and owns its keys. */
#ifndef AUTH_NONCES_H
#define AUTH_NONCES_H

#include "auth/aka_auc.h"

enum { NONCE_TEXT_MAX = 256 };

struct nonces {
    const struct nonce_config *config;
    const struct clock *clock;
    struct store *store;
    struct sipauth_nonce_key *key;
    struct sipauth_nonce_key *old_key; /* or NULL */
    uint64_t old_key_until;
};

/* Release it even if this fails. */
bool nonces_init(struct nonces *nonces, const struct nonce_config *config,
                 const struct clock *clock, struct store *store, struct error *error);
void nonces_release(struct nonces *nonces);

/* The key that was in use, if any, becomes the old one. */
bool nonces_read_secret(struct nonces *nonces, struct error *error);

/* Adds a new nonce to `text`, under an HMAC that also covers what is there already. */
bool nonces_append(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                   struct writer *text);
/* RFC 3310 section 3.2: base64 of RAND, AUTN and then an ordinary nonce that covers them. */
bool nonces_write_aka(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                      const struct vector *vector, struct writer *text);

/* Whether we issued it, live or not, for this realm and peer. Only AKA sets `vector->challenge`. */
bool nonces_recognise(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                      const struct sipauth_credentials *credentials, struct vector *vector);

/* Too old to prove an address: whoever had that then could get its next holder banned. */
bool nonces_is_ancient(const struct nonces *nonces, const struct sipauth_nonce *nonce);

#endif
