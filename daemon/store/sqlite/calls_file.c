#include "store/sqlite/calls_file.h"

#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

#include "store/packed_call.h"
#include "store/state_dir.h"

enum { LOCK_WAIT_MS = 250, DELETE_STEP = 2000, PAGE_RECORDS = 64 };

const struct database_kind CALLS_DATABASE = {
    .file_name = CALLS_FILE,
    .application_id = 0x53415543, /* SAUC */
    .migrations = CALLS_MIGRATIONS,
    .settings = "PRAGMA synchronous = NORMAL; PRAGMA wal_autocheckpoint = 4096;"
                "PRAGMA journal_size_limit = 33554432",
};

enum statement { BEGIN, COMMIT, PUT, REMOVE, ADD, EXPIRE, TRIM_OLD, TRIM_SURPLUS, STATEMENT_COUNT };

static const char *const SQL[STATEMENT_COUNT] = {
    [BEGIN] = "BEGIN IMMEDIATE",
    [COMMIT] = "COMMIT",
    [PUT] = ("INSERT INTO dialogs VALUES (?1, ?2, ?3)"
             " ON CONFLICT (id) DO UPDATE SET expires = ?2, bytes = ?3"),
    [REMOVE] = "DELETE FROM dialogs WHERE id = ?",
    [ADD] = "INSERT INTO records VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [EXPIRE] = ("DELETE FROM dialogs WHERE rowid IN"
                " (SELECT rowid FROM dialogs WHERE expires <= ? LIMIT ?)"),
    [TRIM_OLD] = "DELETE FROM records WHERE id IN (SELECT id FROM records WHERE ended < ? LIMIT ?)",
    [TRIM_SURPLUS] = ("DELETE FROM records WHERE id IN (SELECT id FROM records"
                      " WHERE id <= (SELECT max(id) FROM records) - ? LIMIT ?)"),
};

struct calls_file {
    sqlite3 *db;
    sqlite3_stmt *statements[STATEMENT_COUNT];
};

struct calls_file *calls_file_open(const char *state_dir, struct error *error)
{
    struct calls_file *file = calloc(1, sizeof(*file));

    if (file == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    file->db = database_open(state_dir, &CALLS_DATABASE, error);
    bool is_open = file->db != NULL && database_check(file->db, error);
    for (size_t i = 0; is_open && i < STATEMENT_COUNT; i++)
        is_open = database_prepare(file->db, SQL[i], &file->statements[i], error);
    if (!is_open) {
        calls_file_close(file);
        return NULL;
    }
    sqlite3_busy_timeout(file->db, LOCK_WAIT_MS);
    return file;
}

void calls_file_close(struct calls_file *file)
{
    if (file == NULL)
        return;
    for (size_t i = 0; i < STATEMENT_COUNT; i++)
        sqlite3_finalize(file->statements[i]);
    sqlite3_close(file->db);
    free(file);
}

static bool add_record(sqlite3_stmt *add, slice packed, struct error *error)
{
    struct call_record record;
    int column = 0;

    if (!read_packed_call(packed, &record))
        return fail(error, "a queued call record is damaged");
    const slice texts[] = {record.realm,          record.account, record.callee_realm,
                           record.callee_account, record.caller,  record.callee,
                           record.source,         record.call_id, record.ended_by};
    const uint32_t numbers[] = {record.start, record.answer, record.end, record.status};
    for (size_t i = 0; i < COUNT_OF(texts); i++)
        bind_text(add, ++column, texts[i]);
    for (size_t i = 0; i < COUNT_OF(numbers); i++)
        sqlite3_bind_int64(add, ++column, numbers[i]);
    return database_step(add, error);
}

static bool apply(struct calls_file *file, const struct call_write *write, struct error *error)
{
    if (write->kind == ADD_RECORD)
        return add_record(file->statements[ADD], write->bytes, error);
    sqlite3_stmt *change = file->statements[write->kind == PUT_DIALOG ? PUT : REMOVE];
    sqlite3_bind_blob(change, 1, write->id, DIALOG_ID_SIZE, SQLITE_STATIC);
    if (write->kind == PUT_DIALOG) {
        sqlite3_bind_int64(change, 2, write->expires);
        sqlite3_bind_blob64(change, 3, write->bytes.ptr, write->bytes.len, SQLITE_STATIC);
    }
    return database_step(change, error);
}

/* A step at a time, so that the queue does not fill meanwhile, but as fast as rows are added. */
static bool delete_some(struct calls_file *file, enum statement which, uint32_t bound,
                        struct calls_commit *commit, struct error *error)
{
    int64_t limit = DELETE_STEP + (int64_t)commit->count;

    sqlite3_bind_int64(file->statements[which], 1, bound);
    sqlite3_bind_int64(file->statements[which], 2, limit);
    if (!database_step(file->statements[which], error))
        return false;
    commit->has_more_to_delete |= sqlite3_changes(file->db) == limit;
    return true;
}

bool calls_file_commit(struct calls_file *file, struct calls_commit *commit, struct error *error)
{
    const struct call_write *write = NULL;
    bool is_done = database_step(file->statements[BEGIN], error);

    for (size_t i = 0; is_done && i < commit->count; i++) {
        write = i == 0 ? commit->first : STAILQ_NEXT(write, queue);
        is_done = apply(file, write, error);
    }
    commit->has_more_to_delete = false;
    is_done = is_done && delete_some(file, TRIM_OLD, commit->history_start, commit, error) &&
              delete_some(file, TRIM_SURPLUS, CALL_RECORDS_MAX, commit, error) &&
              (commit->expired == 0 || delete_some(file, EXPIRE, commit->expired, commit, error)) &&
              database_step(file->statements[COMMIT], error);
    database_roll_back(file->db);
    return is_done;
}

static bool visit_dialogs(sqlite3_stmt *rows, uint32_t now, const struct dialog_listener *listener,
                          struct error *error)
{
    int step;

    sqlite3_bind_int64(rows, 1, now);
    listener->begin(listener->context);
    while ((step = sqlite3_step(rows)) == SQLITE_ROW)
        listener->visit(listener->context, column_bytes(rows, 0));
    if (step != SQLITE_DONE)
        return database_fail(sqlite3_db_handle(rows), error);
    listener->end(listener->context);
    return true;
}

bool calls_file_read_dialogs(const char *state_dir, uint32_t now,
                             const struct dialog_listener *listener, struct error *error)
{
    sqlite3_stmt *rows = NULL;
    sqlite3 *db = database_open(state_dir, &CALLS_DATABASE, error);
    bool is_read =
        db != NULL &&
        database_prepare(db, "SELECT bytes FROM dialogs WHERE expires > ?", &rows, error) &&
        visit_dialogs(rows, now, listener, error);

    sqlite3_finalize(rows);
    sqlite3_close(db);
    return is_read;
}

/* Records are visited from a copy: a read left open for a pager would let the WAL grow for ever. */
struct page {
    int64_t last_id;
    size_t count;
    struct {
        int64_t id;
        size_t size;
        char bytes[PACKED_CALL_MAX];
    } records[PAGE_RECORDS];
};

static struct call_record record_of(sqlite3_stmt *row)
{
    return (struct call_record){.realm = column_bytes(row, 1),
                                .account = column_bytes(row, 2),
                                .callee_realm = column_bytes(row, 3),
                                .callee_account = column_bytes(row, 4),
                                .caller = column_bytes(row, 5),
                                .callee = column_bytes(row, 6),
                                .source = column_bytes(row, 7),
                                .call_id = column_bytes(row, 8),
                                .ended_by = column_bytes(row, 9),
                                .start = (uint32_t)sqlite3_column_int64(row, 10),
                                .answer = (uint32_t)sqlite3_column_int64(row, 11),
                                .end = (uint32_t)sqlite3_column_int64(row, 12),
                                .status = (unsigned)sqlite3_column_int(row, 13)};
}

static bool read_page(sqlite3_stmt *rows, struct page *page, struct error *error)
{
    int step = SQLITE_DONE;

    sqlite3_bind_int64(rows, 1, page->last_id);
    page->count = 0;
    while (page->count < PAGE_RECORDS && (step = sqlite3_step(rows)) == SQLITE_ROW) {
        struct call_record record = record_of(rows);
        struct writer out = WRITER_ON(page->records[page->count].bytes);
        int64_t id = sqlite3_column_int64(rows, 0);

        /* Or the next page could be this one again. */
        if (id <= page->last_id)
            return database_damaged(sqlite3_db_handle(rows), "its records are out of order", error);
        write_packed_call(&out, &record);
        page->records[page->count].id = page->last_id = id;
        page->records[page->count++].size = out.len;
    }
    bool is_read =
        step == SQLITE_ROW || step == SQLITE_DONE || database_fail(sqlite3_db_handle(rows), error);
    sqlite3_reset(rows);
    return is_read;
}

bool calls_file_read_records(const char *state_dir, packed_call_visitor *visit, void *context,
                             struct error *error)
{
    char path[PATH_MAX];
    sqlite3_stmt *rows = NULL;

    if (!state_path(state_dir, CALLS_FILE, path, error))
        return false;
    if (access(path, F_OK) != 0 && errno == ENOENT)
        return true;
    struct page *page = calloc(1, sizeof(*page));
    if (page == NULL)
        return fail(error, "out of memory");
    sqlite3 *db = database_open(state_dir, &CALLS_DATABASE, error);
    bool is_read =
        db != NULL &&
        database_prepare(db, "SELECT * FROM records WHERE id > ? ORDER BY id", &rows, error);
    do {
        is_read = is_read && read_page(rows, page, error);
        for (size_t i = 0; is_read && i < page->count; i++)
            is_read = visit((uint64_t)page->records[i].id,
                            (slice){page->records[i].bytes, page->records[i].size}, context, error);
    } while (is_read && page->count == PAGE_RECORDS);
    sqlite3_finalize(rows);
    sqlite3_close(db);
    free(page);
    return is_read;
}
