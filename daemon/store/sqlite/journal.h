/* Writing a journal off the loop: group commits on one thread, syncs on another. */
#ifndef STORE_SQLITE_JOURNAL_H
#define STORE_SQLITE_JOURNAL_H

#include "base/clock.h"
#include "store/sqlite/journal_file.h"

struct event_base;
struct journal;

/* Called on the loop. */
struct journal_listener {
    record_visitor *replay; /* for the records in the file, before journal_open() returns */
    void (*committed)(void *context, uint64_t end); /* all records before position `end` */
    void (*failed)(void *context); /* every record that was not yet committed has been dropped */
    void *context;
};

/* The kind and the clock must outlive it. Returns NULL on failure. */
struct journal *journal_open(const char *state_dir, const struct journal_kind *kind,
                             struct event_base *events, struct clock *clock,
                             const struct journal_listener *listener, struct error *error);
/* Waits for a commit in progress, and returns its `end` in place of calling the listener. */
uint64_t journal_close(struct journal *journal);

/* Copies a record into the next commit. Positions never go back. False if the queue is full. */
bool journal_append(struct journal *journal, slice record, uint64_t *position);

/* Lets later commits delete the records that are positioned before `position`. */
void journal_trim(struct journal *journal, uint64_t position);

bool journal_is_failing(const struct journal *journal);

#endif
