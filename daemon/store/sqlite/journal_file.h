/* bindings.db: an append-only list of records, read from the start and trimmed from the start. */
#ifndef STORE_SQLITE_JOURNAL_FILE_H
#define STORE_SQLITE_JOURNAL_FILE_H

#include <sqlite3.h>

#include "base/error.h"
#include "text/writer.h"

/* Checkpoints are left to the caller. */
sqlite3 *journal_file_open(const char *state_dir, struct error *error);

/* Waits for nobody. Only for the connection that commits: any other needs journal_sync_run(). */
bool journal_file_checkpoint(sqlite3 *db, struct error *error);

/* One record of the row at `position`. Returns false if memory runs out. */
typedef bool record_visitor(slice record, uint64_t position, void *context);

/* From `start` up to `end`. Both are 0 for an empty file. */
struct journal_span {
    uint64_t start;
    uint64_t end;
};

/* Visits every record, oldest first. Each has passed record_is_sound(). */
bool journal_file_replay(sqlite3 *db, record_visitor *visit, void *context,
                         struct journal_span *span, struct error *error);

/* Fails where a replay would. */
bool journal_file_check_records(sqlite3 *db, struct error *error);

/* Adds a record to the bytes of a row. */
enum { ROW_BYTES_PER_RECORD = 2 };
void write_row_record(struct writer *row, slice record);

#endif
