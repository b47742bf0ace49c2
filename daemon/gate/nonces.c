#include "gate/nonces.h"

#include <openssl/crypto.h>

#include "auth/replay.h"

bool nonces_init(struct nonces *nonces, const struct nonce_config *config,
                 const struct clock *clock, random_source *random, struct store *store,
                 struct error *error)
{
    uint8_t secret[SIPAUTH_NONCE_SECRET_SIZE];

    *nonces = (struct nonces){.config = config, .clock = clock};
    bool has_secret = store_secret(store, "secret", secret, sizeof(secret), error);
    if (has_secret)
        nonces->key = sipauth_nonce_key_new(secret);
    OPENSSL_cleanse(secret, sizeof(secret));
    if (!has_secret)
        return false;
    nonces->used = replay_new(config->replay_entries);
    if (nonces->key == NULL || nonces->used == NULL || !random(&nonces->run, sizeof(nonces->run)))
        return fail(error, "cannot set up nonces: out of memory, or OpenSSL failed");
    nonces->run &= SIPAUTH_NONCE_FIELD_MAX;
    return true;
}

void nonces_release(struct nonces *nonces)
{
    sipauth_nonce_key_free(nonces->key);
    replay_free(nonces->used);
}

/* Never the port, transport, Call-ID or tags: a retry may change all of them. */
static struct sipauth_nonce_scope scope_of(const struct nonces *nonces, const struct realm *realm,
                                           const struct address *peer)
{
    return (struct sipauth_nonce_scope){realm->name, nonces->config->bind_address ? address_ip(peer)
                                                                                  : SLICE("")};
}

bool nonces_issue(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                  char text[SIPAUTH_NONCE_LENGTH])
{
    const struct sipauth_nonce nonce = {clock_unix(nonces->clock), ++nonces->issued, nonces->run};
    const struct sipauth_nonce_scope scope = scope_of(nonces, realm, peer);

    return sipauth_nonce_write(nonces->key, &nonce, &scope, text);
}

bool nonces_recognise(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                      slice text, struct sipauth_nonce *nonce)
{
    const struct sipauth_nonce_scope scope = scope_of(nonces, realm, peer);

    return sipauth_nonce_read(nonces->key, text, &scope, nonce);
}

enum reason nonces_spend(struct nonces *nonces, const struct sipauth_nonce *nonce,
                         const struct sipauth_credentials *credentials, struct verdict *verdict)
{
    uint32_t now = clock_unix(nonces->clock);

    if (nonce->run != nonces->run)
        return verdict_explain(verdict, REASON_STALE_NONCE, "it predates a restart");
    if (nonce->issued > now || now - nonce->issued > nonces->config->lifetime)
        return verdict_explain(verdict, REASON_STALE_NONCE, "it has expired");
    enum replay_result result =
        credentials->qop_name.len == 0
            ? replay_use_nonce(nonces->used, nonce->counter)
            : replay_use_count(nonces->used, nonce->counter, credentials->nonce_count);
    if (result == REPLAY_FORGOTTEN)
        return verdict_explain(verdict, REASON_STALE_NONCE, "nonce.replay_entries is full");
    return result == REPLAY_FRESH ? REASON_ACCEPTED : REASON_REPLAY;
}
