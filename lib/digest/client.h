/* What a client remembers. client.c chooses a challenge, and client_answer.c answers it. */
#ifndef DIGEST_CLIENT_H
#define DIGEST_CLIENT_H

#include "digest/soft_sim.h"

struct sipauth_client {
    struct sipauth_hasher *hasher;
    struct sipauth_login login; /* points into the four below */
    char username[SIPAUTH_LOGIN_MAX];
    char realm[SIPAUTH_LOGIN_MAX];
    char password[SIPAUTH_LOGIN_MAX];
    struct soft_sim sim;
    struct sipauth_derived derived; /* the last A3; of the plain scheme if there is none */

    enum sipauth_choice choice;
    struct sipauth_offer offer; /* points into `challenge` */
    char challenge[SIPAUTH_CHALLENGE_MAX];
    uint8_t ha1[SIPAUTH_HASH_MAX];
    char next_nonce[SIPAUTH_CHALLENGE_MAX + 1]; /* empty if the server has named none */

    bool has_answered;
    struct sipauth_credentials sent; /* what the digest covers; points into the four below */
    char nonce[SIPAUTH_CHALLENGE_MAX];
    char uri[SIPAUTH_URI_MAX];
    char cnonce[SIPAUTH_CNONCE_MAX];
    char nc[8];
};

/* RFC 4169 section 4.1: whether `other` is AKAv2, and so goes before this AKAv1 in any order. */
bool client_must_prefer(const struct sipauth_client *client, slice other, slice challenge);

/* Copies a text that is known to fit. An absent one stays absent. */
static inline slice keep_text(char *space, slice text)
{
    if (text.ptr == NULL)
        return text;
    memcpy(space, text.ptr, text.len);
    return (slice){space, text.len};
}

#endif
