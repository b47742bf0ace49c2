#include "store/redis/nonces.h"

#include <openssl/crypto.h>

#include "base/random.h"
#include "store/redis/node.h"

static uint64_t epoch(struct backend *backend)
{
    return node_of(backend)->membership.nonce_epoch;
}

static void on_reply(void *context, const redisReply *reply)
{
    static const enum nonce_result BY_REPLY[] = {NONCE_FRESH, NONCE_REPLAYED, NONCE_STALE_IN_REDIS};
    struct nonce_use *use = context;
    bool is_known = reply != NULL && reply->type == REDIS_REPLY_INTEGER && reply->integer >= 0 &&
                    (size_t)reply->integer < COUNT_OF(BY_REPLY);

    use->done(use, is_known ? BY_REPLY[reply->integer] : NONCE_UNAVAILABLE);
}

static void record_use(struct redis_node *node, struct nonce_use *use)
{
    char space[KEY_SIZE];
    struct writer key = WRITER_ON(space);

    write_literal(&key, KEY("nonce:"));
    write_number(&key, use->nonce.issued);
    write_char(&key, ':');
    write_number(&key, use->nonce.counter);
    if (!pipeline_send(node->commands, on_reply, use,
                       WORDS(SLICE("EVALSHA"), node_script(node, SCRIPT_CONSUME_NONCE), SLICE("2"),
                             SLICE(KEY("state")), writer_text(&key), DECIMAL(use->nonce.run),
                             DECIMAL(use->nonce.issued),
                             use->is_whole ? SLICE("*") : DECIMAL(use->count))))
        use->done(use, NONCE_UNAVAILABLE);
}

static void consume(struct backend *backend, struct nonce_use *use, bool are_accounts_stale)
{
    /* One from the future is good, since another node's clock may be a little ahead. */
    if (clock_unix(backend->clock) > (uint64_t)use->nonce.issued + backend->config->nonce.lifetime)
        use->done(use, NONCE_EXPIRED);
    /* An account that another node has disabled would still look usable here. */
    else if (are_accounts_stale)
        use->done(use, NONCE_UNAVAILABLE);
    else
        record_use(node_of(backend), use);
}

/* The nodes take it up with their next hello. */
static bool renew_secret(const struct config *config, struct error *error)
{
    char secret[MAC_KEY_SIZE];
    redisContext *session = session_open(&config->cluster, error);
    bool is_renewed =
        session != NULL &&
        (random_system(secret, sizeof(secret)) || fail(error, "OpenSSL has no random numbers")) &&
        session_run(session,
                    WORDS(SLICE("HSET"), SLICE(KEY("state")),
                          sipauth_text(SECRET_NAMES[SECRET_NONCE]), {secret, sizeof(secret)}),
                    error);

    OPENSSL_cleanse(secret, sizeof(secret));
    redisFree(session);
    return is_renewed;
}

const struct nonce_ops NONCES_IN_REDIS = {epoch, consume, renew_secret, .watches_secret = true};
