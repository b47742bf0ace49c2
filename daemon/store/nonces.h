/* The interface for the uses of nonces, each of which may be made only once. */
#ifndef STORE_NONCES_H
#define STORE_NONCES_H

#include "config/config.h"
#include "sipauth/nonce.h"

struct backend;

enum nonce_result {
    NONCE_UNAVAILABLE, /* first, so that a zeroed result is a refusal */
    NONCE_FRESH,
    NONCE_REPLAYED,
    /* The rest are stale. */
    NONCE_EXPIRED,
    NONCE_PREDATES_RESTART,
    NONCE_FORGOTTEN, /* `nonce.replay_entries` is full */
    NONCE_STALE_IN_REDIS,
};

/* Lives inside its owner until `done` is called: once, perhaps before the request has returned. */
struct nonce_use {
    struct sipauth_nonce nonce;
    bool is_whole; /* and not only one count of it */
    uint32_t count;
    void (*done)(struct nonce_use *use, enum nonce_result result);
};

struct nonce_ops {
    /* The `run` of the nonces that are good. It changes whenever uses may have been forgotten. */
    uint64_t (*epoch)(struct backend *backend);
    /* As store_consume_nonce(). Accounts are stale while their changes cannot be read. */
    void (*consume)(struct backend *backend, struct nonce_use *use, bool are_accounts_stale);
    /* Replaces the secret that signs nonces, from outside the daemon. It blocks. */
    bool (*renew_secret)(const struct config *config, struct error *error);
    bool watches_secret; /* so that a running daemon need not be told of a new one */
};

#endif
