/* The nonces of a single node. Their uses are in memory, so none outlasts the process. */
#ifndef STORE_SQLITE_NONCES_H
#define STORE_SQLITE_NONCES_H

#include "store/nonces.h"

extern const struct nonce_ops NONCES_IN_MEMORY;

#endif
