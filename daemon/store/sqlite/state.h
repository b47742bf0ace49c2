/* The state of the SQLite backend. backend.c opens and closes each part. */
#ifndef STORE_SQLITE_STATE_H
#define STORE_SQLITE_STATE_H

#include "base/container.h"
#include "store/backend.h"

struct sqlite_backend {
    struct backend base;
    struct bindings *bindings;
    struct call_writer *calls;
    struct sequences *sequences;
    struct replay_table *used_nonces;
};

static inline struct sqlite_backend *sqlite_of(struct backend *backend)
{
    return CONTAINER_OF(backend, struct sqlite_backend, base);
}

#endif
