#include "store/sqlite/journal.h"

#include "base/container.h"
#include "base/log.h"
#include "base/pages.h"
#include "base/worker.h"
#include "store/sqlite/journal_sync.h"

enum {
    QUEUE_SIZE = 1024 * 1024,
    LOCK_WAIT_MS = 250,
    TRIM_STEP = 256 * 1024, /* freeing pages takes time, so a commit frees only so many */
    SYNC_INTERVAL_MS = 1000,
    WAL_PAGES_BEFORE_RESTART = 4096,
};

struct journal {
    const struct journal_kind *kind;
    struct journal_listener listener;
    struct clock *clock;
    struct worker *committer;
    struct worker *syncer;
    struct timer sync_timer;
    bool was_failing;
    bool has_unsynced;
    bool wal_is_long;

    pthread_mutex_t lock; /* over the next four; never held during I/O */
    struct writer queue;
    uint64_t queue_position;
    uint64_t trim_wanted;
    bool restart_wal;

    /* The committer's, while it runs. */
    sqlite3 *db;
    sqlite3_stmt *begin, *insert, *trim, *commit;
    struct journal_span span;
    int wal_pages;
    bool failed;
    struct error error;

    /* The syncer's, while it runs. */
    struct journal_sync sync;
    bool sync_failed;
    struct error sync_error;

    char queue_spaces[2][QUEUE_SIZE]; /* the loop fills one while the other is committed */
};

static int note_wal_size(void *context, sqlite3 *db, const char *name, int pages)
{
    (void)db;
    (void)name;
    ((struct journal *)context)->wal_pages = pages;
    return SQLITE_OK;
}

static bool trim_and_insert(struct journal *journal, uint64_t start)
{
    struct error *error = &journal->error;

    sqlite3_bind_int64(journal->trim, 1, (int64_t)start);
    return database_step(journal->begin, error) && database_step(journal->trim, error) &&
           database_step(journal->insert, error) && database_step(journal->commit, error);
}

static bool write_row(struct journal *journal, slice row, uint64_t position, uint64_t trim_wanted)
{
    uint64_t start = journal->span.start;

    if (trim_wanted >= start + TRIM_STEP)
        start += trim_wanted - start > TRIM_STEP + row.len ? TRIM_STEP + row.len : TRIM_STEP;
    sqlite3_bind_int64(journal->insert, 1, (int64_t)position);
    sqlite3_bind_blob64(journal->insert, 2, row.ptr, row.len, SQLITE_STATIC);
    /* After a failed rollback a lone INSERT would not commit, whereas BEGIN fails. */
    bool is_alone = start == journal->span.start && sqlite3_get_autocommit(journal->db) != 0;
    if (is_alone ? database_step(journal->insert, &journal->error)
                 : trim_and_insert(journal, start)) {
        journal->span = (struct journal_span){start, position + row.len};
        return true;
    }
    database_roll_back(journal->db);
    return false;
}

static void commit_queue(void *context)
{
    struct journal *journal = context;

    pthread_mutex_lock(&journal->lock);
    slice row = writer_text(&journal->queue);
    uint64_t position = journal->queue_position;
    uint64_t trim_wanted = journal->trim_wanted;
    bool restart_wal = journal->restart_wal;
    journal->queue = WRITER_ON(journal->queue_spaces[row.ptr == journal->queue_spaces[0]]);
    journal->queue_position += row.len;
    journal->restart_wal = false;
    pthread_mutex_unlock(&journal->lock);

    /*
     * SQLite starts the WAL over only when all of it is checkpointed, which the syncer alone never
     * achieves under steady load. It has just done the bulk, so this is short.
     */
    if (restart_wal)
        journal_file_checkpoint(journal->db, &journal->error);
    journal->failed = !write_row(journal, row, position, trim_wanted);
}

static void start_sync(struct journal *journal)
{
    if (!journal->has_unsynced || worker_is_busy(journal->syncer))
        return;
    journal->has_unsynced = false;
    worker_start(journal->syncer);
}

static void on_commit(void *context)
{
    struct journal *journal = context;

    if (journal->failed && !journal->was_failing)
        log_detail(LEVEL_ERROR, "store_failed", "%s", journal->error.text);
    else if (!journal->failed && journal->was_failing)
        log_detail(LEVEL_WARNING, "store_recovered", "%s are being stored again",
                   journal->kind->contents);
    journal->was_failing = journal->failed;
    /* After a failure too: on a full disk, a checkpoint lets SQLite reuse the WAL's space. */
    journal->has_unsynced = true;
    journal->wal_is_long = journal->wal_pages >= WAL_PAGES_BEFORE_RESTART;
    if (journal->wal_is_long && !journal->restart_wal)
        start_sync(journal);
    if (journal->failed) {
        /* Queued records may build on the ones that were lost. */
        journal->queue = WRITER_ON(journal->queue_spaces[0]);
        journal->listener.failed(journal->listener.context);
        return;
    }
    uint64_t end = journal->span.end;
    if (journal->queue.len > 0)
        worker_start(journal->committer);
    journal->listener.committed(journal->listener.context, end);
}

static void sync_to_disk(void *context)
{
    struct journal *journal = context;

    journal->sync_failed = !journal_sync_run(&journal->sync, &journal->sync_error);
}

static void on_synced(void *context)
{
    struct journal *journal = context;

    if (journal->sync_failed) {
        log_detail(LEVEL_ERROR, "sync_failed", "%s", journal->sync_error.text);
        journal->has_unsynced = true;
    }
    pthread_mutex_lock(&journal->lock);
    journal->restart_wal = journal->wal_is_long;
    pthread_mutex_unlock(&journal->lock);
}

static void on_sync_timer(struct timer *timer)
{
    struct journal *journal = CONTAINER_OF(timer, struct journal, sync_timer);

    start_sync(journal);
    timer_start(journal->clock, timer, SYNC_INTERVAL_MS);
}

bool journal_append(struct journal *journal, slice record, uint64_t *position)
{
    struct writer *queue = &journal->queue;

    pthread_mutex_lock(&journal->lock);
    bool fits = ROW_BYTES_PER_RECORD + record.len <= queue->capacity - queue->len;
    if (fits)
        write_row_record(queue, record);
    *position = journal->queue_position;
    pthread_mutex_unlock(&journal->lock);
    if (fits)
        worker_start(journal->committer);
    return fits;
}

void journal_trim(struct journal *journal, uint64_t position)
{
    pthread_mutex_lock(&journal->lock);
    journal->trim_wanted = position;
    pthread_mutex_unlock(&journal->lock);
}

static bool open_file(struct journal *journal, const char *state_dir, struct error *error)
{
    sqlite3 *db = journal->db = database_open(state_dir, &journal->kind->database, error);

    if (db == NULL || !database_check(db, error) ||
        !journal_file_replay(db, journal->kind, journal->listener.replay, journal->listener.context,
                             &journal->span, error))
        return false;
    journal->queue_position = journal->span.end;
    sqlite3_busy_timeout(db, LOCK_WAIT_MS);
    sqlite3_wal_hook(db, note_wal_size, journal);
    return database_prepare(db, "BEGIN IMMEDIATE", &journal->begin, error) &&
           database_prepare(db, "INSERT INTO journal VALUES (?, ?)", &journal->insert, error) &&
           database_prepare(db, "DELETE FROM journal WHERE position < ?", &journal->trim, error) &&
           database_prepare(db, "COMMIT", &journal->commit, error) &&
           journal_sync_open(&journal->sync, state_dir, &journal->kind->database, error);
}

struct journal *journal_open(const char *state_dir, const struct journal_kind *kind,
                             struct event_base *events, struct clock *clock,
                             const struct journal_listener *listener, struct error *error)
{
    struct journal *journal = pages_new(sizeof(*journal));

    if (journal == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    journal->kind = kind;
    journal->listener = *listener;
    journal->clock = clock;
    journal->queue = WRITER_ON(journal->queue_spaces[0]);
    journal->sync_timer.fire = on_sync_timer;
    pthread_mutex_init(&journal->lock, NULL);
    timer_start(clock, &journal->sync_timer, SYNC_INTERVAL_MS);
    journal->committer = worker_new(events, commit_queue, on_commit, journal);
    journal->syncer = worker_new(events, sync_to_disk, on_synced, journal);
    if (journal->committer == NULL || journal->syncer == NULL)
        error_set(error, "cannot start the threads that store %s", kind->contents);
    else if (open_file(journal, state_dir, error))
        return journal;
    journal_close(journal);
    return NULL;
}

uint64_t journal_close(struct journal *journal)
{
    if (journal == NULL)
        return 0;
    timer_stop(journal->clock, &journal->sync_timer);
    worker_free(journal->committer);
    worker_free(journal->syncer);
    uint64_t end = journal->span.end;
    sqlite3_finalize(journal->begin);
    sqlite3_finalize(journal->insert);
    sqlite3_finalize(journal->trim);
    sqlite3_finalize(journal->commit);
    journal_sync_close(&journal->sync);
    sqlite3_close(journal->db);
    pthread_mutex_destroy(&journal->lock);
    pages_free(journal, sizeof(*journal));
    return end;
}

bool journal_is_failing(const struct journal *journal)
{
    return journal->was_failing;
}
