/* The bindings of a single node: edits in memory that wait for the journal's next commit. */
#include "store/sqlite/bindings.h"

#include <stdlib.h>

#include "store/sqlite/journal.h"
#include "store/state.h"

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

static slice bindings_of(const struct stored_record *stored, uint64_t epoch)
{
    if (stored == NULL)
        return SLICE("");
    struct record record = stored_record_read(stored);
    return record.aor.epoch == epoch ? record.bindings : SLICE("");
}

/* Takes ownership of `record`, which may be NULL only if `entry` is not. */
static bool enqueue(struct store *store, struct binding_entry *entry, struct stored_record *record,
                    uint64_t epoch, struct store_request *request)
{
    struct change *change = store->waiting_count < WAITING_MAX ? malloc(sizeof(*change)) : NULL;

    if (change != NULL && entry == NULL)
        entry = binding_table_add(&store->bindings, record);
    if (change == NULL || entry == NULL ||
        (record != NULL &&
         !journal_append(store->journal, stored_record_bytes(record), &store->last_position))) {
        if (entry != NULL && entry->committed == NULL && entry->link.holds == 0)
            binding_table_remove(&store->bindings, entry);
        free(change);
        free(record);
        return false;
    }
    *change = (struct change){.request = request,
                              .entry = entry,
                              .record = record,
                              .epoch = epoch,
                              .position = store->last_position};
    if (record != NULL)
        entry->latest = record;
    entry->link.holds++;
    store->waiting_count++;
    STAILQ_INSERT_TAIL(&store->waiting, change, queue);
    return true;
}

void commits_request(struct store *store, const struct aor *aor, struct store_request *request)
{
    struct binding_entry *entry = binding_table_find(&store->bindings, aor);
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
    if ((changed && record == NULL) || !enqueue(store, entry, record, aor->epoch, request))
        request->done(request, STORE_OVERLOADED, SLICE(""));
}

/* Appends the oldest live records again, so that the start of the journal can be trimmed. */
static void compact(struct store *store, uint64_t end)
{
    uint64_t size_allowed = 2 * store->bindings.committed_bytes + JOURNAL_SLACK;
    struct binding_entry *entry = TAILQ_FIRST(&store->bindings.by_position);

    journal_trim(store->journal, entry == NULL ? end : entry->position);
    for (size_t moves = 0; moves < MOVES_PER_COMMIT; moves++) {
        if (entry == NULL || end - entry->position <= size_allowed)
            return;
        struct binding_entry *next = TAILQ_NEXT(entry, by_position);
        if (entry->link.holds == 0 && !store_drop_if_dead(store, entry)) {
            struct stored_record *copy = stored_record_new(stored_record_bytes(entry->committed));

            if (copy == NULL || !enqueue(store, entry, copy, 0, NULL))
                return;
        }
        entry = next;
    }
}

static void finish_committed(struct store *store, uint64_t end)
{
    struct change *change;

    while ((change = STAILQ_FIRST(&store->waiting)) != NULL && change->position < end) {
        struct binding_entry *entry = change->entry;

        STAILQ_REMOVE_HEAD(&store->waiting, queue);
        store->waiting_count--;
        if (change->record != NULL)
            binding_table_commit(&store->bindings, entry, change->record, change->position);
        if (change->request != NULL)
            change->request->done(change->request, STORE_DONE,
                                  bindings_of(entry->committed, change->epoch));
        entry->link.holds--;
        free(change);
    }
}

static void on_committed(void *context, uint64_t end)
{
    struct store *store = context;

    clock_pause(store->clock);
    finish_committed(store, end);
    compact(store, end);
    clock_resume(store->clock);
}

/* Everything is undone before anyone is told, because a callback may start a new edit. */
static void on_failed(void *context)
{
    struct store *store = context;
    struct change_queue failed = STAILQ_HEAD_INITIALIZER(failed);
    struct change *change;

    STAILQ_CONCAT(&failed, &store->waiting);
    store->waiting_count = 0;
    STAILQ_FOREACH (change, &failed, queue) {
        change->entry->latest = change->entry->committed;
        if (--change->entry->link.holds == 0 && change->entry->committed == NULL)
            binding_table_remove(&store->bindings, change->entry);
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
    return binding_table_put(&((struct store *)context)->bindings, record, position);
}

bool commits_open(struct store *store, struct event_base *events, struct error *error)
{
    const struct journal_listener listener = {on_replay, on_committed, on_failed, store};

    store->journal = journal_open(store->config->state_dir.ptr, &BINDINGS_JOURNAL, events,
                                  store->clock, &listener, error);
    return store->journal != NULL;
}

void commits_close(struct store *store)
{
    finish_committed(store, journal_close(store->journal));
    on_failed(store);
}
