#include "dialog/expiry.h"

#include "base/container.h"
#include "dialog/change.h"
#include "dialog/limits.h"
#include "dialog/usage.h"

enum { TAKEOVER_MS = 3000, TAKEOVER_STEP_MS = 100, TAKEOVER_STEPS = 31 };

/* An emergency call goes on, whatever becomes of its account. */
static bool has_lost_account(const struct dialogs *dialogs, const struct dialog *dialog)
{
    for (enum side side = CALLER; side < SIDES && !dialog->is_emergency; side++) {
        const struct dialog_account *own = &dialog->ends[side].account;

        if (own->name.len == 0)
            continue;
        const struct account *account =
            account_by_name(store_accounts(dialogs->parts.store), own->realm, own->name);
        if (account == NULL || account->disabled)
            return true;
    }
    return false;
}

/* UINT32_MAX if there is none. Early media can cost money too, so ringing has the same limit. */
static uint32_t longest_end(const struct dialogs *dialogs, const struct dialog *dialog)
{
    uint32_t duration = dialogs->parts.config->calls.max_duration;

    if (duration == 0 || !dialog->has_call || dialog->is_emergency)
        return UINT32_MAX;
    return (dialog->answer != 0 ? dialog->answer : dialog->start) + duration;
}

static void on_early_due(struct dialog_entry *entry, struct dialog *dialog, uint32_t now)
{
    struct dialogs *dialogs = entry->dialogs;

    if (entry->transaction == NULL) {
        dialog_table_remove(&dialogs->table, entry);
        return;
    }
    dialog->expires = now + EARLY_LIFETIME_S;
    dialogs_put(dialogs, dialog);
}

static void on_confirmed_due(struct dialogs *dialogs, struct dialog *dialog, uint32_t now)
{
    uint32_t longest = longest_end(dialogs, dialog);

    usage_remove_expired(dialog, now);
    /* It may well be up, so it is kept for as long as there is a limit to enforce. */
    if (dialog->expires <= now && !dialog->has_session_timer && longest != UINT32_MAX)
        dialog->expires = longest;
    /* RFC 4028 section 8.3: a proxy forgets the call, and sends no BYE. */
    if (dialog->expires <= now)
        dialogs_end_call(dialogs, dialog, ENDED_BY_EXPIRY);
    if (!dialogs_put(dialogs, dialog))
        dialogs_remove(dialogs, dialog);
}

static bool is_remote_and_early(const struct dialog_entry *entry, const struct dialog *dialog)
{
    return dialog->state == DIALOG_EARLY && entry->transaction == NULL;
}

static uint32_t deadline_of(const struct dialog_entry *entry, const struct dialog *dialog)
{
    uint32_t longest = longest_end(entry->dialogs, dialog);

    if (is_remote_and_early(entry, dialog))
        return dialog->expires;
    if (has_lost_account(entry->dialogs, dialog))
        return 0;
    uint32_t expiry = dialog->state == DIALOG_EARLY ? dialog->expires - EARLY_LIFETIME_S / 2
                                                    : usage_first_expiry(dialog);
    return expiry < longest ? expiry : longest;
}

static void on_due(struct timer *timer)
{
    struct dialog_entry *entry = CONTAINER_OF(timer, struct dialog_entry, timer);
    struct dialogs *dialogs = entry->dialogs;
    uint32_t now = clock_unix(dialogs->parts.clock);
    struct dialog dialog;

    read_dialog(entry->bytes, &dialog);
    if (deadline_of(entry, &dialog) > now) {
        expiry_schedule(entry, &dialog);
        return;
    }
    /* In case it is left as it is, for lack of memory. */
    timer_start(dialogs->parts.clock, timer, TAKEOVER_MS);
    bool is_ours_to_end = !is_remote_and_early(entry, &dialog);
    if (is_ours_to_end && has_lost_account(dialogs, &dialog)) {
        dialogs_hang_up(dialogs, &dialog, ENDED_BY_ACCOUNT);
    } else if (is_ours_to_end && longest_end(dialogs, &dialog) <= now) {
        log_call_limit(dialog_payer(&dialog), SLICE("a call has reached calls.max_duration"));
        dialogs_hang_up(dialogs, &dialog, ENDED_BY_MAX_DURATION);
    } else if (dialog.state == DIALOG_EARLY) {
        on_early_due(entry, &dialog, now);
    } else {
        on_confirmed_due(dialogs, &dialog, now);
    }
}

void expiry_schedule(struct dialog_entry *entry, const struct dialog *dialog)
{
    const struct dialogs *dialogs = entry->dialogs;
    uint32_t deadline = deadline_of(entry, dialog);
    uint32_t now = clock_unix(dialogs->parts.clock);
    uint64_t wait = deadline > now ? UINT64_C(1000) * (deadline - now) : 0;

    /* Its own node acts first. If that is dead, the others do so one after another. */
    if (dialog->node != dialogs->node)
        wait += TAKEOVER_MS + dialogs->node % TAKEOVER_STEPS * TAKEOVER_STEP_MS;
    /* A timer that is early only looks again. Were it put off, steady changes could do so for ever.
     */
    if (timer_is_running(&entry->timer) &&
        entry->timer.deadline <= clock_now(dialogs->parts.clock) + wait)
        return;
    entry->timer.fire = on_due;
    timer_start(dialogs->parts.clock, &entry->timer, wait);
}
