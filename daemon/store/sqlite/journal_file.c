#include "store/sqlite/journal_file.h"

#include "text/reader.h"

bool journal_file_checkpoint(sqlite3 *db, struct error *error)
{
    int code = sqlite3_wal_checkpoint_v2(db, NULL, SQLITE_CHECKPOINT_PASSIVE, NULL, NULL);

    return code == SQLITE_OK || code == SQLITE_BUSY || database_fail(db, error);
}

void write_row_record(struct writer *row, slice record)
{
    write_big_endian(row, record.len, ROW_BYTES_PER_RECORD);
    write_slice(row, record);
}

static bool replay_row(sqlite3_stmt *row, const struct journal_kind *kind, record_visitor *visit,
                       void *context, struct journal_span *span, struct error *error)
{
    int64_t position = sqlite3_column_int64(row, 0);
    struct reader in = {.rest.ptr = sqlite3_column_blob(row, 1)};

    in.rest.len = (size_t)sqlite3_column_bytes(row, 1);
    if (position < (int64_t)span->end || in.rest.ptr == NULL)
        return database_damaged(sqlite3_db_handle(row), "a row is empty or out of place", error);
    if (span->end == 0)
        span->start = (uint64_t)position;
    span->end = (uint64_t)position + in.rest.len;
    while (in.rest.len > 0) {
        slice record = read_slice(&in, (size_t)read_big_endian(&in, ROW_BYTES_PER_RECORD));

        if (!kind->is_sound(record))
            return database_damaged(sqlite3_db_handle(row), "a record does not parse", error);
        if (visit != NULL && !visit(record, (uint64_t)position, context))
            return fail(error, "out of memory");
    }
    return true;
}

bool journal_file_replay(sqlite3 *db, const struct journal_kind *kind, record_visitor *visit,
                         void *context, struct journal_span *span, struct error *error)
{
    sqlite3_stmt *rows;
    int step;

    *span = (struct journal_span){0};
    if (!database_prepare(db, "SELECT position, records FROM journal ORDER BY position", &rows,
                          error))
        return false;
    while ((step = sqlite3_step(rows)) == SQLITE_ROW &&
           replay_row(rows, kind, visit, context, span, error)) {
    }
    if (step != SQLITE_ROW && step != SQLITE_DONE)
        database_fail(db, error);
    sqlite3_finalize(rows);
    return step == SQLITE_DONE;
}
