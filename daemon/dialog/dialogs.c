#include "dialog/dialogs.h"

#include <stdlib.h>

#include "base/container.h"
#include "dialog/change.h"
#include "dialog/expiry.h"

enum {
    ENDED_IDS_MAX = 65536,
    KICK_STEP = 500,
    REVIEW_POLL_MS = 200,
    REVIEW_STEP_MS = 10,
    REVIEW_STEP_BUCKETS = 512,
};

static bool has_ended(struct dialogs *dialogs, const struct dialog *dialog)
{
    return cache_find(dialogs->ended_ids, big_endian_at(dialog->id, 8)) != NULL;
}

/* When two nodes change one dialog at once, all pick the same of the two. */
static bool is_newer(const struct dialog *dialog, slice bytes, const struct dialog *present,
                     const struct dialog_entry *entry)
{
    if (dialog->state != present->state)
        return dialog->state == DIALOG_CONFIRMED;
    /* A call never comes back, so the copy that has seen it end knows more. */
    if (dialog->has_call != present->has_call)
        return !dialog->has_call;
    return dialog->version != present->version ? dialog->version > present->version
                                               : slice_compare(bytes, entry->bytes) > 0;
}

/* For one from the store or from another node. */
static void merge(struct dialogs *dialogs, struct dialog *dialog, slice bytes)
{
    struct dialog present;
    struct dialog_entry *entry =
        dialog_table_find(&dialogs->table, dialog->call_id, dialog->id, &present);

    if (has_ended(dialogs, dialog)) {
        dialogs_share_state(dialogs, dialog, DIALOG_ENDED);
        return;
    }
    if (entry != NULL && !is_newer(dialog, bytes, &present, entry)) {
        /* One of ours that is stored out of date stays unseen, so that it is stored again. */
        if (present.node != dialogs->node || present.version == dialog->version)
            entry->scan = dialogs->scan;
        return;
    }
    entry = dialog_table_set(&dialogs->table, entry, bytes, dialog);
    if (entry == NULL) {
        log_detail(LEVEL_ERROR, "dropped", "out of memory for a dialog");
        return;
    }
    entry->dialogs = dialogs;
    entry->scan = dialogs->scan;
    expiry_schedule(entry, dialog);
}

void dialogs_receive(struct dialogs *dialogs, slice bytes)
{
    struct dialog dialog;
    struct dialog present;

    if (!read_dialog(bytes, &dialog))
        return;
    if (dialog.state == DIALOG_EARLY || dialog.state == DIALOG_CONFIRMED) {
        merge(dialogs, &dialog, bytes);
        return;
    }
    struct dialog_entry *entry =
        dialog_table_find(&dialogs->table, dialog.call_id, dialog.id, &present);
    if (dialog.state == DIALOG_ENDED)
        dialogs_note_ended(dialogs, &dialog);
    if (entry != NULL && dialog.state == DIALOG_ENDED && entry->transaction == NULL)
        dialog_table_remove(&dialogs->table, entry);
    else if (entry != NULL && present.node == dialogs->node)
        dialogs_hang_up(dialogs, &present, ENDED_BY_ADMINISTRATOR);
}

static void on_scan_begun(void *context)
{
    struct dialogs *dialogs = context;

    dialogs->scan++;
    dialogs->is_scan_whole = false;
}

static void on_stored(void *dialogs, slice bytes)
{
    struct dialog dialog;

    if (read_dialog(bytes, &dialog) && dialog.state == DIALOG_CONFIRMED)
        merge(dialogs, &dialog, bytes);
    else
        log_detail(LEVEL_WARNING, "dropped", "a stored dialog does not parse");
}

static void on_scan_ended(void *context)
{
    struct dialogs *dialogs = context;

    dialogs->is_scan_whole = true;
    dialogs->is_review_wanted = true;
}

/*
 * One that the store lacks has ended while we were cut off, or Redis has lost it. Its own node
 * stores it again, and so brings it back to the others.
 */
static void review_entry(struct table_link *link, void *context)
{
    struct dialog_entry *entry = CONTAINER_OF(link, struct dialog_entry, link);
    struct dialogs *dialogs = context;
    bool is_missing = dialogs->is_scan_whole && entry->scan != dialogs->scan;
    struct dialog dialog;

    read_dialog(entry->bytes, &dialog);
    if (is_missing && dialog.node != dialogs->node && dialog.state == DIALOG_CONFIRMED) {
        dialog_table_remove(&dialogs->table, entry);
        return;
    }
    if (is_missing && dialog.node == dialogs->node) {
        entry->scan = dialogs->scan;
        dialogs_share(dialogs, &dialog, entry->bytes);
    }
    expiry_schedule(entry, &dialog);
}

static void on_review(struct timer *timer)
{
    struct dialogs *dialogs = CONTAINER_OF(timer, struct dialogs, review_timer);
    const struct table *entries = &dialogs->table.entries;
    uint64_t changes = store_accounts(dialogs->parts.store)->changes;

    if (dialogs->review_cursor > 0 || dialogs->is_review_wanted ||
        changes != dialogs->reviewed_changes) {
        if (dialogs->review_cursor == 0) {
            dialogs->is_review_wanted = false;
            dialogs->reviewed_changes = changes;
        }
        table_visit(entries, dialogs->review_cursor, REVIEW_STEP_BUCKETS, review_entry, dialogs);
        dialogs->review_cursor += REVIEW_STEP_BUCKETS;
        if (dialogs->review_cursor >= entries->bucket_count)
            dialogs->review_cursor = 0;
    }
    timer_start(dialogs->parts.clock, timer,
                dialogs->review_cursor > 0 ? REVIEW_STEP_MS : REVIEW_POLL_MS);
}

void dialogs_reconfigure(struct dialogs *dialogs)
{
    dialogs->is_review_wanted = true;
}

static void on_lost(struct uac *uac, const struct dialog *probed)
{
    struct dialogs *dialogs = CONTAINER_OF(uac, struct dialogs, uac);
    struct dialog dialog;

    if (dialogs_get(dialogs, probed->call_id, probed->id, &dialog) && dialog.has_call)
        dialogs_hang_up_call(dialogs, &dialog, ENDED_BY_LOST);
}

struct dialogs *dialogs_new(const struct dialog_parts *parts, void (*cancel)(void *transaction),
                            struct error *error)
{
    struct dialogs *dialogs = malloc(sizeof(*dialogs));

    if (dialogs == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    *dialogs = (struct dialogs){
        .parts = *parts,
        .node = store_node(parts->store),
        .uac = {.config = parts->config,
                .sender = parts->sender,
                .txns = parts->txns,
                .store = parts->store,
                .servers = parts->servers,
                .logins = parts->logins,
                .on_lost = on_lost},
        .cancel = cancel,
        .schedule = expiry_schedule,
        .ended_ids = cache_new(parts->clock, parts->random, ENDED_IDS_MAX, 0),
        .review_timer.fire = on_review,
    };
    const struct dialog_listener listener = {on_scan_begun, on_stored, on_scan_ended, dialogs};
    timer_start(parts->clock, &dialogs->review_timer, REVIEW_POLL_MS);
    if (!dialog_table_init(&dialogs->table, parts->clock, parts->random) ||
        dialogs->ended_ids == NULL)
        error_set(error, "out of memory, or OpenSSL failed");
    else if (store_read_dialogs(parts->store, &listener, error))
        return dialogs;
    dialogs_free(dialogs);
    return NULL;
}

void dialogs_free(struct dialogs *dialogs)
{
    if (dialogs == NULL)
        return;
    timer_stop(dialogs->parts.clock, &dialogs->review_timer);
    uac_release(&dialogs->uac);
    dialog_table_release(&dialogs->table);
    cache_free(dialogs->ended_ids);
    free(dialogs);
}

void dialogs_listen(struct dialogs *dialogs, void (*publish)(void *context, slice dialog),
                    void *context)
{
    dialogs->publish = publish;
    dialogs->publish_context = context;
}

struct visit {
    bool (*visit)(const struct dialog *dialog, void *context);
    void *context;
    bool is_stopped;
};

static void visit_entry(struct table_link *link, void *context)
{
    struct visit *visit = context;
    struct dialog dialog;

    if (!visit->is_stopped &&
        read_dialog(CONTAINER_OF(link, struct dialog_entry, link)->bytes, &dialog))
        visit->is_stopped = !visit->visit(&dialog, visit->context);
}

void dialogs_visit(const struct dialogs *dialogs,
                   bool (*visit)(const struct dialog *dialog, void *context), void *context)
{
    table_visit(&dialogs->table.entries, 0, SIZE_MAX, visit_entry,
                &(struct visit){visit, context, false});
}

struct selection {
    struct dialogs *dialogs;
    slice call_id; /* absent to go by the account */
    const struct account_usage *account;
    struct dialog_counts ended;
    size_t taken;
};

static void hang_up_selected(struct table_link *link, void *context)
{
    const struct dialog_entry *entry = CONTAINER_OF(link, struct dialog_entry, link);
    struct selection *selection = context;
    struct dialog dialog;

    if (selection->account != NULL &&
        (selection->taken == KICK_STEP || (entry->accounts[CALLER] != selection->account &&
                                           entry->accounts[CALLEE] != selection->account)))
        return;
    read_dialog(entry->bytes, &dialog);
    if (selection->account == NULL && !slice_equal(dialog.call_id, selection->call_id))
        return;
    *(dialog.state == DIALOG_EARLY ? &selection->ended.ringing : &selection->ended.up) +=
        dialog.has_call;
    /* Another node's early dialog stays until that node has cancelled it. */
    selection->taken += dialog.state != DIALOG_EARLY || entry->transaction != NULL;
    selection->ended.subscriptions += dialog.subscription_count;
    dialogs_hang_up(selection->dialogs, &dialog, ENDED_BY_ADMINISTRATOR);
}

struct dialog_counts dialogs_hang_up_call_id(struct dialogs *dialogs, slice call_id)
{
    struct selection selection = {.dialogs = dialogs, .call_id = call_id};

    table_visit(&dialogs->table.entries, 0, SIZE_MAX, hang_up_selected, &selection);
    return selection.ended;
}

struct dialog_counts dialogs_kick(struct dialogs *dialogs, slice realm, slice name, bool *has_more)
{
    struct selection selection = {
        .dialogs = dialogs,
        .account = account_usage_of(&dialogs->table,
                                    &(struct dialog_account){.realm = realm, .name = name})};

    if (selection.account != NULL)
        table_visit(&dialogs->table.entries, 0, SIZE_MAX, hang_up_selected, &selection);
    *has_more = selection.taken == KICK_STEP;
    return selection.ended;
}

const struct dialog_counts *dialogs_counts(const struct dialogs *dialogs)
{
    return &dialogs->table.counts;
}

uint64_t dialogs_ended(const struct dialogs *dialogs, enum ended_by ended_by)
{
    return dialogs->ended[ended_by];
}
