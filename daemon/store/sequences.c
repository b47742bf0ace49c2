#include "store/sequences.h"

#include <stdlib.h>

#include "base/log.h"
#include "base/worker.h"
#include "sipauth/aka.h"
#include "store/database.h"

#define SEQ_LIMIT ((SIPAUTH_AKA_SQN_MAX >> SIPAUTH_AKA_IND_BITS) + 1)

enum {
    LOCK_WAIT_MS = 250,
    /* No SIM has a window this small, so going back would only use numbers again. */
    HARMLESS_LEAD = 1024,
};

const struct database_kind SEQUENCES_DATABASE = {
    .file_name = "sequences.db",
    .application_id = 0x53415553, /* SAUS */
    .migrations = SEQUENCES_MIGRATIONS,
    .settings = "PRAGMA synchronous = FULL",
};

STAILQ_HEAD(reservations, reservation);

struct sequences {
    struct worker *writer;
    struct reservations waiting;
    bool was_failing;

    /* The writer's, while it runs. */
    struct reservations batch;
    sqlite3 *db;
    sqlite3_stmt *get, *put;
    bool failed;
    struct error error;
};

/* TS 33.102 section 6.3.5: keep our count if the SIM will accept it, or else take the SIM's. */
void sim_count_advance(struct sim_count *count, struct reservation *reservation)
{
    uint64_t after_given = (reservation->given_sqn >> SIPAUTH_AKA_IND_BITS) + 1;
    uint64_t first = count->next_seq;

    if (count->given_sqn != reservation->given_sqn && after_given > first)
        first = after_given;
    if ((reservation->resync != RESYNC_NONE && reservation->sim_seq >= first) ||
        (reservation->resync == RESYNC_EITHER_WAY && first - reservation->sim_seq > HARMLESS_LEAD))
        first = reservation->sim_seq + 1;
    if (first > SEQ_LIMIT - reservation->count)
        first = 1; /* the SIM will say where it really is */
    if (first < count->next_seq)
        count->rewinds++;
    *count = (struct sim_count){reservation->given_sqn, first + reservation->count, count->rewinds};
    reservation->first_seq = first;
    reservation->rewinds = count->rewinds;
}

static sqlite3_stmt *bound(sqlite3_stmt *statement, const struct reservation *reservation)
{
    sqlite3_bind_text(statement, 1, reservation->realm, -1, SQLITE_STATIC);
    sqlite3_bind_text(statement, 2, reservation->name, -1, SQLITE_STATIC);
    return statement;
}

static bool reserve(struct sequences *sequences, struct reservation *reservation)
{
    sqlite3_stmt *get = bound(sequences->get, reservation);
    sqlite3_stmt *put = bound(sequences->put, reservation);
    struct sim_count row = {.given_sqn = UINT64_MAX};
    int step = sqlite3_step(get);

    if (step == SQLITE_ROW)
        row = (struct sim_count){(uint64_t)sqlite3_column_int64(get, 0),
                                 (uint64_t)sqlite3_column_int64(get, 1),
                                 (uint32_t)sqlite3_column_int64(get, 2)};
    bool is_read = step == SQLITE_ROW || step == SQLITE_DONE ||
                   database_fail(sequences->db, &sequences->error);
    sqlite3_reset(get);
    sim_count_advance(&row, reservation);
    sqlite3_bind_int64(put, 3, (int64_t)row.given_sqn);
    sqlite3_bind_int64(put, 4, (int64_t)row.next_seq);
    sqlite3_bind_int64(put, 5, row.rewinds);
    return is_read && database_step(put, &sequences->error);
}

static void write_batch(void *context)
{
    struct sequences *sequences = context;
    bool written = database_run(sequences->db, "BEGIN IMMEDIATE", &sequences->error);
    struct reservation *reservation;

    STAILQ_FOREACH (reservation, &sequences->batch, queue)
        written = written && reserve(sequences, reservation);
    sequences->failed = !written || !database_run(sequences->db, "COMMIT", &sequences->error);
    database_roll_back(sequences->db);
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

void sequences_reserve(struct sequences *sequences, struct reservation *reservation)
{
    STAILQ_INSERT_TAIL(&sequences->waiting, reservation, queue);
    start_batch(sequences);
}

bool sequences_are_idle(const struct sequences *sequences)
{
    return !worker_is_busy(sequences->writer);
}

static bool open_file(struct sequences *sequences, const char *state_dir, struct error *error)
{
    sqlite3 *db = sequences->db = database_open(state_dir, &SEQUENCES_DATABASE, error);

    if (db == NULL || !database_check_with_indexes(db, error))
        return false;
    sqlite3_busy_timeout(db, LOCK_WAIT_MS);
    return database_prepare(
               db, "SELECT given_sqn, next_seq, era FROM sequences WHERE realm = ? AND name = ?",
               &sequences->get, error) &&
           database_prepare(db, "REPLACE INTO sequences VALUES (?, ?, ?, ?, ?)", &sequences->put,
                            error);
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
    sqlite3_finalize(sequences->get);
    sqlite3_finalize(sequences->put);
    sqlite3_close(sequences->db);
    free(sequences);
}

bool sequences_are_failing(const struct sequences *sequences)
{
    return sequences->was_failing;
}
