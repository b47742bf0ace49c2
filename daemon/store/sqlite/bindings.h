/* The bindings of a single node: edits in memory that wait for the next commit of bindings.db. */
#ifndef STORE_SQLITE_BINDINGS_H
#define STORE_SQLITE_BINDINGS_H

#include "store/sqlite/journal_file.h"
#include "store/sqlite/state.h"

extern const struct journal_kind BINDINGS_JOURNAL;
extern const struct binding_ops BINDINGS_IN_SQLITE;

/* Fills the backend's binding table. `backend` must outlive it. Returns NULL on failure. */
struct bindings *bindings_open(const struct backend *backend, struct error *error);
/* Fails the edits that are still waiting. Accepts NULL. */
void bindings_close(struct bindings *bindings);

bool bindings_are_idle(const struct bindings *bindings);
bool bindings_are_failing(const struct bindings *bindings);

#endif
