#include "dialog/change.h"

#include "dialog/usage.h"

enum { STORED_SLACK_S = 3600, ENDED_REMEMBERED_MS = 12 * 3600 * 1000 };

/* Higher is better, and 0 is no match. */
static int fit(const struct dialog *dialog, enum side sender, const struct sip_message *request,
               const struct address *toward)
{
    const slice tags[SIDES] = {sender == CALLER ? request->from.tag : request->to.tag,
                               sender == CALLER ? request->to.tag : request->from.tag};
    const struct address *first_peer = &dialog->ends[other_side(sender)].first_peer;
    bool is_early = dialog->state == DIALOG_EARLY;
    bool is_exact = first_peer->port == toward->port && address_same_ip(first_peer, toward);

    if (!slice_equal(dialog->ends[CALLER].tag, tags[CALLER]) ||
        (!is_early && !slice_equal(dialog->ends[CALLEE].tag, tags[CALLEE])))
        return 0;
    /* A subscriber may have its token from a NOTIFY, which can come from another port. */
    if (!is_exact && first_peer->port != 0 &&
        (dialog->has_call || !address_same_ip(first_peer, toward)))
        return 0;
    return 1 + (is_early ? 0 : 4) + (is_exact ? 2 : 0) + (dialog->has_call ? 1 : 0);
}

bool dialogs_find(const struct dialogs *dialogs, const struct sip_message *request,
                  const struct address *toward, struct dialog *dialog, enum side *sender)
{
    const struct dialog_entry *entry = NULL;
    struct dialog each;
    int best = 0;

    while ((entry = dialog_table_next(&dialogs->table, request->call_id, entry, &each)) != NULL) {
        for (enum side side = CALLER; side < SIDES; side++) {
            int score = fit(&each, side, request, toward);

            if (score <= best)
                continue;
            best = score;
            *dialog = each;
            *sender = side;
        }
    }
    return best > 0;
}

bool dialogs_get(const struct dialogs *dialogs, slice call_id, const uint8_t id[DIALOG_ID_SIZE],
                 struct dialog *dialog)
{
    return dialog_table_find(&dialogs->table, call_id, id, dialog) != NULL;
}

void dialogs_name(struct dialogs *dialogs, struct dialog *dialog)
{
    dialogs->ids_made++;
    keyed_hash(
        dialogs->table.key,
        (slice[]){SLICE("id"), {(const char *)&dialogs->ids_made, sizeof(dialogs->ids_made)}}, 2,
        dialog->id);
    dialog->node = dialogs->node;
}

/* An early dialog does not outlast its transaction, so it is not stored. */
void dialogs_share(struct dialogs *dialogs, const struct dialog *dialog, slice bytes)
{
    uint64_t expires = (uint64_t)usage_last_expiry(dialog) + STORED_SLACK_S +
                       dialogs->parts.config->calls.max_duration;

    if (dialog->state == DIALOG_CONFIRMED)
        store_put_dialog(dialogs->parts.store, dialog->id, bytes,
                         expires < UINT32_MAX ? (uint32_t)expires : UINT32_MAX);
    if (dialogs->publish != NULL)
        dialogs->publish(dialogs->publish_context, bytes);
}

void dialogs_note_ended(struct dialogs *dialogs, const struct dialog *dialog)
{
    cache_keep(dialogs->ended_ids, big_endian_at(dialog->id, 8), ENDED_REMEMBERED_MS);
}

void dialogs_share_state(struct dialogs *dialogs, const struct dialog *dialog,
                         enum dialog_state state)
{
    char space[DIALOG_SIZE_MAX];
    struct writer out = WRITER_ON(space);
    struct dialog notice = {.state = state, .call_id = dialog->call_id};

    if (state == DIALOG_ENDED && dialog->state != DIALOG_EARLY)
        store_remove_dialog(dialogs->parts.store, dialog->id);
    if (dialogs->publish == NULL)
        return;
    if (state == DIALOG_ENDED)
        dialogs_note_ended(dialogs, dialog);
    memcpy(notice.id, dialog->id, DIALOG_ID_SIZE);
    write_dialog(&out, &notice);
    dialogs->publish(dialogs->publish_context, writer_text(&out));
}

void dialogs_remove(struct dialogs *dialogs, const struct dialog *dialog)
{
    struct dialog present;
    struct dialog_entry *entry =
        dialog_table_find(&dialogs->table, dialog->call_id, dialog->id, &present);

    if (entry == NULL)
        return;
    dialogs_share_state(dialogs, &present, DIALOG_ENDED);
    dialog_table_remove(&dialogs->table, entry);
}

bool dialogs_have_room(struct dialogs *dialogs, const struct dialog *dialog, unsigned eighths)
{
    const struct account_usage *usage = account_usage_of(&dialogs->table, dialog_payer(dialog));
    size_t limit = ((size_t)dialogs->parts.config->limits.dialog_memory << 20) / 8 * eighths;

    return dialogs->table.counts.memory + (usage != NULL ? usage->memory : 0) < limit;
}

static bool put(struct dialogs *dialogs, struct dialog *dialog, void *transaction)
{
    char space[DIALOG_SIZE_MAX];
    struct writer out = WRITER_ON(space);
    struct dialog present;
    struct dialog_entry *entry =
        dialog_table_find(&dialogs->table, dialog->call_id, dialog->id, &present);

    write_dialog(&out, dialog);
    if (out.overflowed ||
        (entry != NULL && out.len > entry->bytes.len && !dialogs_have_room(dialogs, dialog, 8)))
        return false;
    if (entry != NULL && slice_equal(entry->bytes, writer_text(&out)))
        return true;
    dialog->version++;
    out.len = 0;
    write_dialog(&out, dialog);
    entry = dialog_table_set(&dialogs->table, entry, writer_text(&out), dialog);
    if (entry == NULL)
        return false;
    if (transaction != NULL || dialog->state != DIALOG_EARLY)
        entry->transaction = transaction;
    entry->dialogs = dialogs;
    entry->scan = dialogs->scan;
    dialogs->schedule(entry, dialog);
    dialogs_share(dialogs, dialog, entry->bytes);
    return true;
}

bool dialogs_put(struct dialogs *dialogs, struct dialog *dialog)
{
    if (dialog->state == DIALOG_EARLY || dialog->has_call || dialog->subscription_count > 0)
        return put(dialogs, dialog, NULL);
    dialogs_remove(dialogs, dialog);
    return true;
}

bool dialogs_begin(struct dialogs *dialogs, struct dialog *dialog, void *transaction)
{
    return put(dialogs, dialog, transaction);
}

const char *ended_by_name(enum ended_by ended_by)
{
    static const char *const NAMES[ENDED_BY_COUNT] = {
        [ENDED_BY_CALLER] = "caller",
        [ENDED_BY_CALLEE] = "callee",
        [ENDED_BY_PROXY] = "proxy",
        [ENDED_BY_ADMINISTRATOR] = "administrator",
        [ENDED_BY_ACCOUNT] = "account_disabled",
        [ENDED_BY_MAX_DURATION] = "max_duration",
        [ENDED_BY_EXPIRY] = "expiry",
        [ENDED_BY_LOST] = "lost",
    };

    return NAMES[ended_by];
}

static void log_hangup(const struct call_record *record)
{
    bool is_placed_here = record->account.len > 0;
    slice user = is_placed_here ? record->account : record->callee_account;
    slice realm = is_placed_here ? record->realm : record->callee_realm;
    char digits[20];
    struct writer seconds = WRITER_ON(digits);

    if (!log_admit(LEVEL_INFO))
        return;
    write_number(&seconds, record->answer != 0 && record->end > record->answer
                               ? record->end - record->answer
                               : 0);
    const struct log_field fields[] = {
        {"realm", user.len > 0 ? realm : SLICE_ABSENT},
        {"user", user.len > 0 ? user : SLICE_ABSENT},
        {"target", record->callee},
        {"call_id", record->call_id},
        {"seconds", writer_text(&seconds)},
        {"ended_by", record->ended_by},
    };
    log_fields(LEVEL_INFO, "hangup", fields, COUNT_OF(fields));
}

void dialogs_end_call(struct dialogs *dialogs, struct dialog *dialog, enum ended_by ended_by)
{
    char source[ADDRESS_TEXT_SIZE];
    const struct call_record record = {
        .realm = dialog->ends[CALLER].account.realm,
        .account = dialog->ends[CALLER].account.name,
        .callee_realm = dialog->ends[CALLEE].account.realm,
        .callee_account = dialog->ends[CALLEE].account.name,
        .caller = dialog->ends[CALLER].uri,
        .callee = dialog->dialled,
        .source = sipauth_text(address_text(&dialog->source, source)),
        .call_id = dialog->call_id,
        .start = dialog->start,
        .answer = dialog->answer,
        .end = clock_unix(dialogs->parts.clock),
        .status = dialog->status,
        .ended_by = sipauth_text(ended_by_name(ended_by)),
    };

    if (!dialog->has_call)
        return;
    dialog->has_call = false;
    dialogs->ended[ended_by]++;
    store_add_call_record(dialogs->parts.store, &record);
    /* A call that fails has its `call` line, with the status. */
    if (dialog->answer != 0 || ended_by > ENDED_BY_PROXY)
        log_hangup(&record);
}

void dialogs_tell_end(struct dialogs *dialogs, struct dialog *dialog, enum side to)
{
    /* The BYE comes first, since it matters most. */
    if (dialog->has_call)
        uac_send_bye(&dialogs->uac, dialog, to);
    for (size_t i = 0; i < dialog->subscription_count; i++)
        uac_end_subscription(&dialogs->uac, dialog, i, to);
}

void dialogs_hang_up_call(struct dialogs *dialogs, struct dialog *dialog, enum ended_by ended_by)
{
    uac_send_bye(&dialogs->uac, dialog, CALLEE);
    uac_send_bye(&dialogs->uac, dialog, CALLER);
    dialogs_end_call(dialogs, dialog, ended_by);
    if (!dialogs_put(dialogs, dialog))
        dialogs_remove(dialogs, dialog);
}

void dialogs_hang_up(struct dialogs *dialogs, struct dialog *dialog, enum ended_by ended_by)
{
    struct dialog present;
    const struct dialog_entry *entry =
        dialog_table_find(&dialogs->table, dialog->call_id, dialog->id, &present);
    void *transaction = entry != NULL ? entry->transaction : NULL;

    if (dialog->state == DIALOG_EARLY && transaction == NULL) {
        dialogs_share_state(dialogs, dialog, DIALOG_CANCEL_WANTED);
        return;
    }
    if (dialog->state == DIALOG_EARLY) {
        dialog->status = 487;
    } else {
        dialogs_tell_end(dialogs, dialog, CALLEE);
        dialogs_tell_end(dialogs, dialog, CALLER);
    }
    dialogs_end_call(dialogs, dialog, ended_by);
    dialogs_remove(dialogs, dialog);
    if (transaction != NULL)
        dialogs->cancel(transaction);
}
