#include "store/sqlite/calls.h"

#include <stdlib.h>
#include <time.h>

#include "base/log.h"
#include "base/worker.h"
#include "store/sqlite/calls_file.h"

enum { PAUSE_NS = 10 * 1000 * 1000, RETRY_MS = 1000 };

struct call_writer {
    const struct backend *backend;
    struct worker *worker;
    struct call_queue queue; /* a write stays in it until it is committed */
    size_t count;
    struct timer tidy;
    struct timer retry;
    bool must_tidy;
    bool was_failing;

    /* The worker's, while it runs. */
    struct calls_file *file;
    struct calls_commit commit;
    bool is_committed;
    struct error error;
};

static void run_commit(void *context)
{
    struct call_writer *writer = context;

    writer->is_committed = calls_file_commit(writer->file, &writer->commit, &writer->error);
    /* No peer waits, so let the next writes gather. A test's clock does not move meanwhile. */
    if (writer->backend->clock->is_system)
        nanosleep(&(struct timespec){.tv_nsec = PAUSE_NS}, NULL);
}

static void prepare_commit(struct call_writer *writer)
{
    const struct backend *backend = writer->backend;

    writer->commit =
        (struct calls_commit){.first = STAILQ_FIRST(&writer->queue.writes),
                              .count = writer->count,
                              .history_start = history_start(backend->config, backend->clock),
                              .expired = writer->must_tidy ? clock_unix(backend->clock) : 0};
    writer->must_tidy = writer->is_committed = false;
}

static void start_commit(struct call_writer *writer)
{
    if ((writer->count == 0 && !writer->must_tidy) || worker_is_busy(writer->worker) ||
        timer_is_running(&writer->retry))
        return;
    prepare_commit(writer);
    worker_start(writer->worker);
}

static void drop_committed(struct call_writer *writer)
{
    for (; writer->is_committed && writer->commit.count > 0; writer->commit.count--) {
        call_queue_pop(&writer->queue);
        writer->count--;
    }
}

static void on_committed(void *context)
{
    struct call_writer *writer = context;
    bool failed = !writer->is_committed;

    if (failed && !writer->was_failing)
        log_detail(LEVEL_ERROR, "store_failed", "%s", writer->error.text);
    else if (!failed && writer->was_failing)
        log_detail(LEVEL_WARNING, "store_recovered", "calls are being stored again");
    writer->was_failing = failed;
    writer->must_tidy |= failed || writer->commit.has_more_to_delete;
    if (failed)
        timer_start(writer->backend->clock, &writer->retry, RETRY_MS);
    drop_committed(writer);
    start_commit(writer);
}

static void on_retry(struct timer *timer)
{
    start_commit(CONTAINER_OF(timer, struct call_writer, retry));
}

static void on_tidy(struct timer *timer)
{
    struct call_writer *writer = CONTAINER_OF(timer, struct call_writer, tidy);

    writer->must_tidy = true;
    start_commit(writer);
    timer_start(writer->backend->clock, timer, CALL_TIDY_INTERVAL_MS);
}

struct call_writer *call_writer_open(const struct backend *backend, struct error *error)
{
    struct call_writer *writer = calloc(1, sizeof(*writer));

    if (writer == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    writer->backend = backend;
    STAILQ_INIT(&writer->queue.writes);
    writer->retry.fire = on_retry;
    writer->tidy.fire = on_tidy;
    timer_start(backend->clock, &writer->tidy, CALL_TIDY_INTERVAL_MS);
    writer->worker = worker_new(backend->events, run_commit, on_committed, writer);
    if (writer->worker == NULL)
        error_set(error, "cannot start the thread that stores calls");
    else if ((writer->file = calls_file_open(backend->config->state_dir.ptr, error)) != NULL)
        return writer;
    call_writer_close(writer);
    return NULL;
}

void call_writer_close(struct call_writer *writer)
{
    if (writer == NULL)
        return;
    timer_stop(writer->backend->clock, &writer->tidy);
    timer_stop(writer->backend->clock, &writer->retry);
    worker_free(writer->worker);
    drop_committed(writer);
    prepare_commit(writer);
    if (writer->count > 0 && !calls_file_commit(writer->file, &writer->commit, &writer->error))
        log_detail(LEVEL_ERROR, "store_failed",
                   "%zu writes of dialogs and call records are lost: %s", writer->count,
                   writer->error.text);
    call_queue_clear(&writer->queue);
    calls_file_close(writer->file);
    free(writer);
}

bool call_writer_is_idle(const struct call_writer *writer)
{
    return !worker_is_busy(writer->worker);
}

bool call_writer_is_failing(const struct call_writer *writer)
{
    return writer->was_failing || writer->queue.has_dropped;
}

static void queue_write(struct backend *backend, const struct call_write *write)
{
    struct call_writer *writer = sqlite_of(backend)->calls;

    if (call_queue_add(&writer->queue, write, backend->clock) != NULL)
        writer->count++;
    start_commit(writer);
}

static bool read_dialogs(struct backend *backend, const struct dialog_listener *listener,
                         struct error *error)
{
    return calls_file_read_dialogs(backend->config->state_dir.ptr, clock_unix(backend->clock),
                                   listener, error);
}

static bool read_records(const struct config *config, packed_call_visitor *visit, void *context,
                         struct error *error)
{
    return calls_file_read_records(config->state_dir.ptr, visit, context, error);
}

const struct call_ops CALLS_IN_SQLITE = {queue_write, read_dialogs, read_records};
