/* calls.db: its tables of dialogs and call records. Everything here blocks. */
#ifndef STORE_SQLITE_CALLS_FILE_H
#define STORE_SQLITE_CALLS_FILE_H

#include "store/calls.h"
#include "store/database.h"

extern const struct database_kind CALLS_DATABASE;

/* The connection that writes, for one thread at a time. */
struct calls_file;

/* Returns NULL on failure. */
struct calls_file *calls_file_open(const char *state_dir, struct error *error);
/* Accepts NULL. */
void calls_file_close(struct calls_file *file);

/* One transaction. */
struct calls_commit {
    const struct call_write *first; /* and those behind it in its queue */
    size_t count;                   /* the last one's link is not read, so the queue may grow */
    uint32_t history_start;
    uint32_t expired; /* dialogs that expire up to then are deleted; 0 saves looking for them */
    bool has_more_to_delete; /* set by the commit */
};

bool calls_file_commit(struct calls_file *file, struct calls_commit *commit, struct error *error);

/* These two open a connection of their own. */
bool calls_file_read_dialogs(const char *state_dir, uint32_t now,
                             const struct dialog_listener *listener, struct error *error);
/* Visits every record, packed, by rising id, and holds no lock meanwhile. No file is no failure. */
bool calls_file_read_records(const char *state_dir, packed_call_visitor *visit, void *context,
                             struct error *error);

#endif
