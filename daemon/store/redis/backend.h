/* The store of a node in a cluster. */
#ifndef STORE_REDIS_BACKEND_H
#define STORE_REDIS_BACKEND_H

#include "store/backend.h"

extern const struct backend_ops BACKEND_REDIS;

#endif
