/* Using up a nonce's count for all nodes at once. */
#ifndef STORE_REDIS_NONCES_H
#define STORE_REDIS_NONCES_H

#include "store/nonces.h"

extern const struct nonce_ops NONCES_IN_REDIS;

#endif
