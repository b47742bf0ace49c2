/* The store of a single node: files in the state directory. */
#ifndef STORE_SQLITE_BACKEND_H
#define STORE_SQLITE_BACKEND_H

#include "store/backend.h"

extern const struct backend_ops BACKEND_SQLITE;

#endif
