/* The interface for bindings. */
#ifndef STORE_BINDINGS_H
#define STORE_BINDINGS_H

#include "config/config.h"
#include "store/record.h"

struct backend;
struct binding_table;

enum store_result { STORE_DONE, STORE_UNAVAILABLE, STORE_OVERLOADED };

/*
 * Lives inside its owner until `done`. Bindings are read with binding_next(), and last only for the
 * call that they are given to.
 */
struct store_request {
    /*
     * Writes the bindings that replace the present ones, or returns false to leave those. It must
     * have no other effect, since a store may call it again. NULL to read only what is committed.
     */
    bool (*edit)(struct store_request *request, slice bindings, struct writer *replacement);
    /* Called once, perhaps before store_bindings() returns. STORE_DONE means committed. */
    void (*done)(struct store_request *request, enum store_result result, slice bindings);
};

struct binding_ops {
    /* As store_bindings(). It keeps the backend's binding table up to date. */
    void (*request)(struct backend *backend, const struct aor *aor, struct store_request *request);
    /* Every committed record, valid or not, whether or not a daemon runs. It blocks. */
    bool (*read_all)(const struct config *config, struct binding_table *table, struct error *error);
};

#endif
