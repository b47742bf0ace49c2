/* A journal: an append-only list of records, read from the start and trimmed from the start. */
#ifndef STORE_SQLITE_JOURNAL_FILE_H
#define STORE_SQLITE_JOURNAL_FILE_H

#include "store/database.h"
#include "text/writer.h"

/* Its schema is the table of db/bindings/001-journal.sql, and its settings are JOURNAL_SETTINGS. */
struct journal_kind {
    struct database_kind database;
    bool (*is_sound)(slice record); /* a file with any other record is damaged */
    const char *contents;           /* for the log, in the plural */
};

/* Only the two ends of the table are ever touched, so a small cache is enough. */
#define JOURNAL_SETTINGS                                                                           \
    "PRAGMA synchronous = NORMAL; PRAGMA secure_delete = OFF; PRAGMA cache_size = 128;"            \
    " PRAGMA wal_autocheckpoint = 0; PRAGMA journal_size_limit = 33554432"

/* Waits for nobody. Only for the connection that commits: any other needs journal_sync_run(). */
bool journal_file_checkpoint(sqlite3 *db, struct error *error);

/* One record of the row at `position`. Returns false if memory runs out. */
typedef bool record_visitor(slice record, uint64_t position, void *context);

/* From `start` up to `end`. Both are 0 for an empty file. */
struct journal_span {
    uint64_t start;
    uint64_t end;
};

/* Visits every record, oldest first. Each is sound. With a NULL visitor it only checks. */
bool journal_file_replay(sqlite3 *db, const struct journal_kind *kind, record_visitor *visit,
                         void *context, struct journal_span *span, struct error *error);

/* Adds a record to the bytes of a row. */
enum { ROW_BYTES_PER_RECORD = 2 };
void write_row_record(struct writer *row, slice record);

#endif
