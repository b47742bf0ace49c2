/* An address's bindings: one value, with the same bytes as a record of the journal. */
#ifndef STORE_REDIS_BINDINGS_H
#define STORE_REDIS_BINDINGS_H

#include "store/bindings.h"

extern const struct binding_ops BINDINGS_IN_REDIS;

/* When the last of them ends, in Unix time, and so their key; 0 if there is none. */
uint32_t bindings_end(slice bindings);

#endif
