/* sequences.db: reserving AKA sequence numbers on a thread, with one sync for each batch. */
#ifndef STORE_SQLITE_SEQUENCES_H
#define STORE_SQLITE_SEQUENCES_H

#include "store/sqlite/state.h"

extern const struct database_kind SEQUENCES_DATABASE;
extern const struct sequence_ops SEQUENCES_IN_SQLITE;

/* Returns NULL on failure. */
struct sequences *sequences_open(const char *state_dir, struct event_base *events,
                                 struct error *error);
/* Fails the reservations that are still waiting. Their `done` must not ask for another. */
void sequences_close(struct sequences *sequences);

bool sequences_are_idle(const struct sequences *sequences);
bool sequences_are_failing(const struct sequences *sequences);

#endif
