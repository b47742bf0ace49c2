/* Dialogs and call records on a single node: a queue, and the thread that commits it. */
#ifndef STORE_SQLITE_CALLS_H
#define STORE_SQLITE_CALLS_H

#include "store/sqlite/state.h"

extern const struct call_ops CALLS_IN_SQLITE;

/* `backend` must outlive it. Returns NULL on failure. */
struct call_writer *call_writer_open(const struct backend *backend, struct error *error);
/* Blocks while it writes what is queued. Accepts NULL. */
void call_writer_close(struct call_writer *writer);

/* Also true between attempts after a failure, which nobody should wait for. */
bool call_writer_is_idle(const struct call_writer *writer);
bool call_writer_is_failing(const struct call_writer *writer);

#endif
