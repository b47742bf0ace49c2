#include "sipauth/nonce.h"

#include <stdlib.h>

#include "digest/mac.h"
#include "text/encoding.h"
#include "text/reader.h"

enum { TIME_SIZE = 4, FIELD_SIZE = 6, BODY_SIZE = TIME_SIZE + 2 * FIELD_SIZE };

_Static_assert(2 * (BODY_SIZE + MAC_SIZE) == SIPAUTH_NONCE_LENGTH, "a nonce is body and tag");
_Static_assert((int)SIPAUTH_NONCE_SECRET_SIZE == (int)MAC_KEY_SIZE, "the secret is the HMAC key");

struct sipauth_nonce_key {
    struct mac *mac;
};

struct sealed_nonce {
    char body[BODY_SIZE];
    uint8_t tag[MAC_SIZE];
};

struct sipauth_nonce_key *sipauth_nonce_key_new(const uint8_t secret[SIPAUTH_NONCE_SECRET_SIZE])
{
    struct sipauth_nonce_key *key = malloc(sizeof(*key));

    if (key != NULL && (key->mac = mac_new(secret)) == NULL) {
        free(key);
        return NULL;
    }
    return key;
}

void sipauth_nonce_key_free(struct sipauth_nonce_key *key)
{
    if (key == NULL)
        return;
    mac_free(key->mac);
    free(key);
}

/* Without a prefix, the HMAC's input fits one block of SHA-256. */
static size_t covered_count(const struct sipauth_nonce_scope *scope)
{
    return scope->prefix.len > 0 ? 4 : 3;
}

bool sipauth_nonce_write(struct sipauth_nonce_key *key, const struct sipauth_nonce *nonce,
                         const struct sipauth_nonce_scope *scope, char text[SIPAUTH_NONCE_LENGTH])
{
    struct sealed_nonce sealed;
    struct writer body = WRITER_ON(sealed.body);
    const slice covered[] = {{sealed.body, BODY_SIZE}, scope->realm, scope->peer, scope->prefix};

    if (nonce->counter > SIPAUTH_NONCE_FIELD_MAX || nonce->run > SIPAUTH_NONCE_FIELD_MAX)
        return false;
    write_big_endian(&body, nonce->issued, TIME_SIZE);
    write_big_endian(&body, nonce->counter, FIELD_SIZE);
    write_big_endian(&body, nonce->run, FIELD_SIZE);
    if (!mac_fields(key->mac, covered, covered_count(scope), sealed.tag))
        return false;
    hex_encode(text, &sealed, sizeof(sealed));
    return true;
}

bool sipauth_nonce_read(struct sipauth_nonce_key *key, slice text,
                        const struct sipauth_nonce_scope *scope, struct sipauth_nonce *nonce)
{
    struct sealed_nonce sealed;
    const slice covered[] = {{sealed.body, BODY_SIZE}, scope->realm, scope->peer, scope->prefix};
    struct reader body = {.rest = covered[0]};

    if (!hex_decode(text, &sealed, sizeof(sealed)) ||
        !mac_verify(key->mac, covered, covered_count(scope), sealed.tag))
        return false;
    nonce->issued = (uint32_t)read_big_endian(&body, TIME_SIZE);
    nonce->counter = read_big_endian(&body, FIELD_SIZE);
    nonce->run = read_big_endian(&body, FIELD_SIZE);
    return true;
}
