/* The uses of nonces, each of which may be made only once. */
#ifndef STORE_NONCES_H
#define STORE_NONCES_H

#include "sipauth/nonce.h"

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

#endif
