/* The bindings of a single node, in bindings.db. */
#ifndef STORE_SQLITE_BINDINGS_H
#define STORE_SQLITE_BINDINGS_H

#include "store/sqlite/journal_file.h"

extern const struct journal_kind BINDINGS_JOURNAL;

#endif
