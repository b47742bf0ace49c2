#include "store/sqlite/nonces.h"

#include <openssl/crypto.h>

#include "digest/replay.h"
#include "store/sqlite/state.h"
#include "store/state_dir.h"

static uint64_t epoch(struct backend *backend)
{
    return backend->nonce_seed;
}

static enum nonce_result record_use(struct backend *backend, const struct nonce_use *use)
{
    struct replay_table *used = sqlite_of(backend)->used_nonces;
    uint32_t now = clock_unix(backend->clock);

    if (use->nonce.run != epoch(backend))
        return NONCE_PREDATES_RESTART;
    if (use->nonce.issued > now || now - use->nonce.issued > backend->config->nonce.lifetime)
        return NONCE_EXPIRED;
    enum replay_result result = use->is_whole
                                    ? replay_use_nonce(used, use->nonce.counter)
                                    : replay_use_count(used, use->nonce.counter, use->count);
    if (result == REPLAY_FORGOTTEN)
        return NONCE_FORGOTTEN;
    return result == REPLAY_FRESH ? NONCE_FRESH : NONCE_REPLAYED;
}

static void consume(struct backend *backend, struct nonce_use *use, bool are_accounts_stale)
{
    (void)are_accounts_stale;
    use->done(use, record_use(backend, use));
}

static bool renew_secret(const struct config *config, struct error *error)
{
    uint8_t secret[SIPAUTH_NONCE_SECRET_SIZE];
    bool is_renewed =
        state_secret_renew(config->state_dir.ptr, "secret", secret, sizeof(secret), error);

    OPENSSL_cleanse(secret, sizeof(secret));
    return is_renewed;
}

const struct nonce_ops NONCES_IN_MEMORY = {epoch, consume, renew_secret, .watches_secret = false};
