#include "store/sqlite/sequences.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/worker.h"

enum { LOCK_WAIT_MS = 250 };

const struct database_kind SEQUENCES_DATABASE = {
    .file_name = "sequences.db",
    .application_id = 0x53415553, /* SAUS */
    .migrations = SEQUENCES_MIGRATIONS,
    .settings = "PRAGMA synchronous = FULL",
};

STAILQ_HEAD(reservations, reservation);

struct counts {
    struct sequence_reader reader; /* only for sipauthctl */
    sqlite3 *db;
    sqlite3_stmt *get;
};

struct sequences {
    struct worker *writer;
    struct reservations waiting;
    bool was_failing;

    /* The writer's, while it runs. */
    struct reservations batch;
    struct counts counts;
    sqlite3_stmt *put;
    bool failed;
    struct error error;
};

static bool open_counts(struct counts *counts, const char *state_dir, struct error *error)
{
    sqlite3 *db = counts->db = database_open(state_dir, &SEQUENCES_DATABASE, error);

    return db != NULL && database_check_with_indexes(db, error) &&
           database_prepare(
               db, "SELECT given_sqn, next_seq, era FROM sequences WHERE realm = ? AND name = ?",
               &counts->get, error);
}

static void close_counts(struct counts *counts)
{
    sqlite3_finalize(counts->get);
    sqlite3_close(counts->db);
}

static sqlite3_stmt *bound(sqlite3_stmt *statement, const char *realm, const char *name)
{
    sqlite3_bind_text(statement, 1, realm, -1, SQLITE_STATIC);
    sqlite3_bind_text(statement, 2, name, -1, SQLITE_STATIC);
    return statement;
}

static bool read_count(struct counts *counts, const char *realm, const char *name,
                       struct sim_count *count, struct error *error)
{
    sqlite3_stmt *get = bound(counts->get, realm, name);
    int step = sqlite3_step(get);
    bool is_read = step == SQLITE_ROW || step == SQLITE_DONE || database_fail(counts->db, error);

    *count = (struct sim_count){.given_sqn = UINT64_MAX};
    if (step == SQLITE_ROW)
        *count = (struct sim_count){(uint64_t)sqlite3_column_int64(get, 0),
                                    (uint64_t)sqlite3_column_int64(get, 1),
                                    (uint32_t)sqlite3_column_int64(get, 2)};
    sqlite3_reset(get);
    return is_read;
}

static bool write_reservation(struct sequences *sequences, struct reservation *reservation)
{
    sqlite3_stmt *put = bound(sequences->put, reservation->realm, reservation->name);
    struct sim_count count;
    bool is_read = read_count(&sequences->counts, reservation->realm, reservation->name, &count,
                              &sequences->error);

    sim_count_advance(&count, reservation);
    sqlite3_bind_int64(put, 3, (int64_t)count.given_sqn);
    sqlite3_bind_int64(put, 4, (int64_t)count.next_seq);
    sqlite3_bind_int64(put, 5, count.rewinds);
    return is_read && database_step(put, &sequences->error);
}

static void write_batch(void *context)
{
    struct sequences *sequences = context;
    bool written = database_run(sequences->counts.db, "BEGIN IMMEDIATE", &sequences->error);
    struct reservation *reservation;

    STAILQ_FOREACH (reservation, &sequences->batch, queue)
        written = written && write_reservation(sequences, reservation);
    sequences->failed =
        !written || !database_run(sequences->counts.db, "COMMIT", &sequences->error);
    database_roll_back(sequences->counts.db);
}

static void start_batch(struct sequences *sequences)
{
    if (worker_is_busy(sequences->writer) || STAILQ_EMPTY(&sequences->waiting))
        return;
    STAILQ_CONCAT(&sequences->batch, &sequences->waiting);
    worker_start(sequences->writer);
}

/* The list is emptied first, because a `done` may ask for another reservation. */
static void finish(struct reservations *list, bool is_reserved)
{
    struct reservation *next = STAILQ_FIRST(list);

    STAILQ_INIT(list);
    while (next != NULL) {
        struct reservation *reservation = next;

        next = STAILQ_NEXT(reservation, queue);
        reservation->done(reservation, is_reserved);
    }
}

static void on_written(void *context)
{
    struct sequences *sequences = context;

    if (sequences->failed && !sequences->was_failing)
        log_detail(LEVEL_ERROR, "store_failed", "%s", sequences->error.text);
    else if (!sequences->failed && sequences->was_failing)
        log_detail(LEVEL_WARNING, "store_recovered", "sequence numbers are being stored again");
    sequences->was_failing = sequences->failed;
    finish(&sequences->batch, !sequences->failed);
    start_batch(sequences);
}

static void reserve(struct backend *backend, struct reservation *reservation)
{
    struct sequences *sequences = sqlite_of(backend)->sequences;

    STAILQ_INSERT_TAIL(&sequences->waiting, reservation, queue);
    start_batch(sequences);
}

bool sequences_are_idle(const struct sequences *sequences)
{
    return !worker_is_busy(sequences->writer);
}

static bool open_file(struct sequences *sequences, const char *state_dir, struct error *error)
{
    if (!open_counts(&sequences->counts, state_dir, error))
        return false;
    sqlite3_busy_timeout(sequences->counts.db, LOCK_WAIT_MS);
    return database_prepare(sequences->counts.db, "REPLACE INTO sequences VALUES (?, ?, ?, ?, ?)",
                            &sequences->put, error);
}

struct sequences *sequences_open(const char *state_dir, struct event_base *events,
                                 struct error *error)
{
    struct sequences *sequences = calloc(1, sizeof(*sequences));

    if (sequences == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    STAILQ_INIT(&sequences->waiting);
    STAILQ_INIT(&sequences->batch);
    sequences->writer = worker_new(events, write_batch, on_written, sequences);
    if (sequences->writer == NULL)
        error_set(error, "cannot start the thread that stores sequence numbers");
    else if (open_file(sequences, state_dir, error))
        return sequences;
    sequences_close(sequences);
    return NULL;
}

void sequences_close(struct sequences *sequences)
{
    if (sequences == NULL)
        return;
    worker_free(sequences->writer);
    finish(&sequences->batch, false);
    finish(&sequences->waiting, false);
    sqlite3_finalize(sequences->put);
    close_counts(&sequences->counts);
    free(sequences);
}

bool sequences_are_failing(const struct sequences *sequences)
{
    return sequences->was_failing;
}

static bool read_next_seq(struct sequence_reader *reader, const char *realm, const char *name,
                          uint64_t *next_seq, struct error *error)
{
    struct sim_count count;
    bool is_read =
        read_count(CONTAINER_OF(reader, struct counts, reader), realm, name, &count, error);

    *next_seq = count.next_seq;
    return is_read;
}

static void close_reader(struct sequence_reader *reader)
{
    struct counts *counts = CONTAINER_OF(reader, struct counts, reader);

    close_counts(counts);
    free(counts);
}

static struct sequence_reader *open_reader(const struct config *config, struct error *error)
{
    struct counts *counts = calloc(1, sizeof(*counts));

    if (counts == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    counts->reader = (struct sequence_reader){read_next_seq, close_reader};
    if (open_counts(counts, config->state_dir.ptr, error))
        return &counts->reader;
    close_reader(&counts->reader);
    return NULL;
}

const struct sequence_ops SEQUENCES_IN_SQLITE = {reserve, open_reader};
