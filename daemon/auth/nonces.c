#include "auth/nonces.h"

#include <openssl/crypto.h>

#include "digest/scheme.h"
#include "text/encoding.h"

bool nonces_read_secret(struct nonces *nonces, struct error *error)
{
    uint8_t secret[SIPAUTH_NONCE_SECRET_SIZE];
    struct sipauth_nonce_key *key = NULL;

    if (store_secret(nonces->store, "secret", secret, sizeof(secret), error) &&
        (key = sipauth_nonce_key_new(secret)) == NULL)
        error_set(error, "out of memory");
    OPENSSL_cleanse(secret, sizeof(secret));
    if (key == NULL)
        return false;
    sipauth_nonce_key_free(nonces->old_key);
    nonces->old_key = nonces->key;
    nonces->old_key_until =
        clock_now(nonces->clock) + UINT64_C(1000) * (nonces->config->lifetime + 1);
    nonces->key = key;
    return true;
}

bool nonces_init(struct nonces *nonces, const struct nonce_config *config,
                 const struct clock *clock, struct store *store, struct error *error)
{
    *nonces = (struct nonces){.config = config, .clock = clock, .store = store};
    return nonces_read_secret(nonces, error);
}

void nonces_release(struct nonces *nonces)
{
    sipauth_nonce_key_free(nonces->key);
    sipauth_nonce_key_free(nonces->old_key);
}

/* Never the port, transport, Call-ID or tags: a retry may change all of them. */
static struct sipauth_nonce_scope scope_of(const struct nonces *nonces, const struct realm *realm,
                                           const struct address *peer, slice prefix)
{
    return (struct sipauth_nonce_scope){
        realm->name, nonces->config->bind_address ? address_ip(peer) : SLICE(""), prefix};
}

bool nonces_append(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                   struct writer *text)
{
    const struct sipauth_nonce nonce = store_next_nonce(nonces->store);
    const struct sipauth_nonce_scope scope = scope_of(nonces, realm, peer, writer_text(text));
    char *digits = writer_claim(text, SIPAUTH_NONCE_LENGTH);

    return digits != NULL && sipauth_nonce_write(nonces->key, &nonce, &scope, digits);
}

struct aka_nonce {
    struct sipauth_aka_challenge challenge;
    uint8_t ours[SIPAUTH_NONCE_LENGTH / 2];
};

/* A scheme's prefix ends in a colon and this in a zero, so neither can pass for the other. */
struct aka_prefix {
    struct sipauth_aka_challenge challenge;
    char zero;
};

bool nonces_write_aka(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                      const struct vector *vector, struct writer *text)
{
    const struct aka_prefix prefix = {vector->challenge, 0};
    const struct sipauth_nonce_scope scope =
        scope_of(nonces, realm, peer, (slice){(const char *)&prefix, sizeof(prefix)});
    struct aka_nonce whole = {.challenge = vector->challenge};
    char digits[SIPAUTH_NONCE_LENGTH];

    if (!sipauth_nonce_write(nonces->key, &vector->nonce, &scope, digits) ||
        !hex_decode((slice){digits, sizeof(digits)}, whole.ours, sizeof(whole.ours)))
        return false;
    write_base64(text, &whole, sizeof(whole));
    return !text->overflowed;
}

static bool read_nonce(struct nonces *nonces, slice text, const struct sipauth_nonce_scope *scope,
                       struct sipauth_nonce *nonce)
{
    return sipauth_nonce_read(nonces->key, text, scope, nonce) ||
           (nonces->old_key != NULL && clock_now(nonces->clock) < nonces->old_key_until &&
            sipauth_nonce_read(nonces->old_key, text, scope, nonce));
}

static bool recognise_aka(struct nonces *nonces, const struct realm *realm,
                          const struct address *peer, slice text, struct vector *vector)
{
    struct aka_nonce whole;
    struct writer decoded = {.data = (char *)&whole, .capacity = sizeof(whole)};
    char digits[SIPAUTH_NONCE_LENGTH];

    if (!base64_decode(&decoded, text) || decoded.len != sizeof(whole))
        return false;
    const struct aka_prefix prefix = {whole.challenge, 0};
    const struct sipauth_nonce_scope scope =
        scope_of(nonces, realm, peer, (slice){(const char *)&prefix, sizeof(prefix)});
    vector->challenge = whole.challenge;
    hex_encode(digits, whole.ours, sizeof(whole.ours));
    return read_nonce(nonces, (slice){digits, sizeof(digits)}, &scope, &vector->nonce);
}

bool nonces_recognise(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                      const struct sipauth_credentials *credentials, struct vector *vector)
{
    if (algorithm_is_aka(credentials->algorithm))
        return recognise_aka(nonces, realm, peer, credentials->nonce, vector);
    const struct sipauth_nonce_scope scope =
        scope_of(nonces, realm, peer, nonce_prefix(credentials->nonce));
    return read_nonce(nonces, slice_skip(credentials->nonce, scope.prefix.len), &scope,
                      &vector->nonce);
}

bool nonces_is_ancient(const struct nonces *nonces, const struct sipauth_nonce *nonce)
{
    enum { GRACE_S = 3600 }; /* phones answer the last nonce again at their next refresh */

    return clock_unix(nonces->clock) > (uint64_t)nonce->issued + nonces->config->lifetime + GRACE_S;
}
