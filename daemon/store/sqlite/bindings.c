#include "store/sqlite/bindings.h"

#include <stdlib.h>

#include "store/sqlite/journal.h"

enum {
    WAITING_MAX = 8192,
    /* The journal is compacted while it has more than this beyond twice its live records. */
    JOURNAL_SLACK = 1024 * 1024,
    MOVES_PER_COMMIT = 256,
};

const struct journal_kind BINDINGS_JOURNAL = {
    .database =
        {
            .file_name = BINDINGS_FILE,
            .application_id = 0x53415542, /* SAUB */
            .migrations = BINDINGS_MIGRATIONS,
            .settings = JOURNAL_SETTINGS,
        },
    .is_sound = record_is_sound,
    .contents = "bindings",
};

/* An edit that waits for a commit. */
struct change {
    STAILQ_ENTRY(change) queue;
    struct store_request *request; /* NULL when a record is only being moved */
    struct binding_entry *entry;
    struct stored_record *record; /* owned; NULL for an edit that only keeps its place in line */
    uint64_t epoch;
    uint64_t position;
};

STAILQ_HEAD(change_queue, change);

struct bindings {
    const struct backend *backend;
    struct binding_table *table;
    struct journal *journal;
    struct change_queue waiting;
    size_t waiting_count;
    uint64_t last_position;
};

static slice bindings_of(const struct stored_record *stored, uint64_t epoch)
{
    if (stored == NULL)
        return SLICE("");
    struct record record = stored_record_read(stored);
    return record.aor.epoch == epoch ? record.bindings : SLICE("");
}

/* Takes ownership of `record`, which may be NULL only if `entry` is not. */
static bool enqueue(struct bindings *bindings, struct binding_entry *entry,
                    struct stored_record *record, uint64_t epoch, struct store_request *request)
{
    struct change *change = bindings->waiting_count < WAITING_MAX ? malloc(sizeof(*change)) : NULL;

    if (change != NULL && entry == NULL)
        entry = binding_table_add(bindings->table, record);
    if (change == NULL || entry == NULL ||
        (record != NULL && !journal_append(bindings->journal, stored_record_bytes(record),
                                           &bindings->last_position))) {
        if (entry != NULL && entry->committed == NULL && entry->link.holds == 0)
            binding_table_remove(bindings->table, entry);
        free(change);
        free(record);
        return false;
    }
    *change = (struct change){.request = request,
                              .entry = entry,
                              .record = record,
                              .epoch = epoch,
                              .position = bindings->last_position};
    if (record != NULL)
        entry->latest = record;
    entry->link.holds++;
    bindings->waiting_count++;
    STAILQ_INSERT_TAIL(&bindings->waiting, change, queue);
    return true;
}

static void start_request(struct backend *backend, const struct aor *aor,
                          struct store_request *request)
{
    struct bindings *bindings = sqlite_of(backend)->bindings;
    struct binding_entry *entry = binding_table_find(bindings->table, aor);
    struct stored_record *record = NULL;
    char space[RECORD_SIZE_MAX];
    struct writer edited = WRITER_ON(space);

    if (request->edit == NULL) {
        request->done(request, STORE_DONE,
                      bindings_of(entry == NULL ? NULL : entry->committed, aor->epoch));
        return;
    }
    slice present = bindings_of(entry == NULL ? NULL : entry->latest, aor->epoch);
    write_record_head(&edited, aor);
    bool changed = request->edit(request, present, &edited);
    if (!changed && (entry == NULL || entry->latest == entry->committed)) {
        request->done(request, STORE_DONE, present);
        return;
    }
    if (changed && !edited.overflowed)
        record = stored_record_new(writer_text(&edited));
    if ((changed && record == NULL) || !enqueue(bindings, entry, record, aor->epoch, request))
        request->done(request, STORE_OVERLOADED, SLICE(""));
}

/* Appends the oldest live records again, so that the start of the journal can be trimmed. */
static void compact(struct bindings *bindings, uint64_t end)
{
    uint64_t size_allowed = 2 * bindings->table->committed_bytes + JOURNAL_SLACK;
    struct binding_entry *entry = TAILQ_FIRST(&bindings->table->by_position);

    journal_trim(bindings->journal, entry == NULL ? end : entry->position);
    for (size_t moves = 0; moves < MOVES_PER_COMMIT; moves++) {
        if (entry == NULL || end - entry->position <= size_allowed)
            return;
        struct binding_entry *next = TAILQ_NEXT(entry, by_position);
        if (entry->link.holds == 0 &&
            !binding_table_drop_if_dead(bindings->table, entry, bindings->backend->accounts,
                                        clock_unix(bindings->backend->clock))) {
            struct stored_record *copy = stored_record_new(stored_record_bytes(entry->committed));

            if (copy == NULL || !enqueue(bindings, entry, copy, 0, NULL))
                return;
        }
        entry = next;
    }
}

static void finish_committed(struct bindings *bindings, uint64_t end)
{
    struct change *change;

    while ((change = STAILQ_FIRST(&bindings->waiting)) != NULL && change->position < end) {
        struct binding_entry *entry = change->entry;

        STAILQ_REMOVE_HEAD(&bindings->waiting, queue);
        bindings->waiting_count--;
        if (change->record != NULL)
            binding_table_commit(bindings->table, entry, change->record, change->position);
        if (change->request != NULL)
            change->request->done(change->request, STORE_DONE,
                                  bindings_of(entry->committed, change->epoch));
        entry->link.holds--;
        free(change);
    }
}

static void on_committed(void *context, uint64_t end)
{
    struct bindings *bindings = context;

    finish_committed(bindings, end);
    compact(bindings, end);
}

/* Everything is undone before anyone is told, because a callback may start a new edit. */
static void on_failed(void *context)
{
    struct bindings *bindings = context;
    struct change_queue failed = STAILQ_HEAD_INITIALIZER(failed);
    struct change *change;

    STAILQ_CONCAT(&failed, &bindings->waiting);
    bindings->waiting_count = 0;
    STAILQ_FOREACH (change, &failed, queue) {
        change->entry->latest = change->entry->committed;
        if (--change->entry->link.holds == 0 && change->entry->committed == NULL)
            binding_table_remove(bindings->table, change->entry);
        free(change->record);
    }
    while ((change = STAILQ_FIRST(&failed)) != NULL) {
        STAILQ_REMOVE_HEAD(&failed, queue);
        if (change->request != NULL)
            change->request->done(change->request, STORE_UNAVAILABLE, SLICE(""));
        free(change);
    }
}

static bool on_replay(slice record, uint64_t position, void *context)
{
    return binding_table_put(((struct bindings *)context)->table, record, position);
}

struct bindings *bindings_open(const struct backend *backend, struct error *error)
{
    struct bindings *bindings = malloc(sizeof(*bindings));
    const struct journal_listener listener = {on_replay, on_committed, on_failed, bindings};

    if (bindings == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    *bindings = (struct bindings){.backend = backend, .table = backend->bindings};
    STAILQ_INIT(&bindings->waiting);
    bindings->journal = journal_open(backend->config->state_dir.ptr, &BINDINGS_JOURNAL,
                                     backend->events, backend->clock, &listener, error);
    if (bindings->journal != NULL)
        return bindings;
    free(bindings);
    return NULL;
}

void bindings_close(struct bindings *bindings)
{
    if (bindings == NULL)
        return;
    finish_committed(bindings, journal_close(bindings->journal));
    on_failed(bindings);
    free(bindings);
}

bool bindings_are_idle(const struct bindings *bindings)
{
    return bindings->waiting_count == 0;
}

bool bindings_are_failing(const struct bindings *bindings)
{
    return journal_is_failing(bindings->journal);
}

/* The file is closed before anything is printed: a reader that lingers holds up checkpoints. */
static bool read_all(const struct config *config, struct binding_table *table, struct error *error)
{
    sqlite3 *db = database_open(config->state_dir.ptr, &BINDINGS_JOURNAL.database, error);
    struct journal_span span;
    bool is_read =
        db != NULL && journal_file_replay(db, &BINDINGS_JOURNAL, on_replay,
                                          &(struct bindings){.table = table}, &span, error);

    sqlite3_close(db);
    return is_read;
}

const struct binding_ops BINDINGS_IN_SQLITE = {start_request, read_all};
