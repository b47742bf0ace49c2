/* Making a journal's commits outlast a power cut, while another thread goes on committing. */
#ifndef STORE_SQLITE_JOURNAL_SYNC_H
#define STORE_SQLITE_JOURNAL_SYNC_H

#include "store/database.h"

/* Zero it first. It is for one thread at a time. */
struct journal_sync {
    sqlite3 *db;
    sqlite3 *reader;
    sqlite3_stmt *reading; /* on `reader` */
};

/* Close it after a failure too. */
bool journal_sync_open(struct journal_sync *sync, const char *state_dir,
                       const struct database_kind *kind, struct error *error);
void journal_sync_close(struct journal_sync *sync);

/* Syncs the WAL, copies what it can of it into the file, and syncs that. No commit waits for it. */
bool journal_sync_run(struct journal_sync *sync, struct error *error);

#endif
