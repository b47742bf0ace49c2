#include "dialog/limits.h"

#include "dialog/change.h"
#include "sip/scan.h"
#include "text/encoding.h"

enum {
    /* Those of one Call-ID are searched one by one. */
    SAME_CALL_ID_MAX = 256,
    WARNING_INTERVAL_MS = 60 * 1000,
    PROBED_AFTER_S = 300,
    PROBES_MAX = 64,
};

bool is_emergency_number(const struct config *config, const struct sip_uri *uri)
{
    for (size_t i = 0; i < config->calls.emergency.count; i++) {
        if (sip_user_equal(uri->user, config->calls.emergency.items[i]))
            return true;
    }
    return false;
}

/* `replaces` is the value of that header (RFC 3891). */
static bool has_call(const struct dialogs *dialogs, const struct dialog_account *account,
                     slice replaces)
{
    slice call_id = slice_head(replaces, slice_find(replaces, ';'));
    slice params = slice_skip(replaces, call_id.len);
    const struct dialog_entry *entry = NULL;
    struct dialog dialog;
    slice from_tag;
    slice to_tag;

    if (!sip_param_find(params, SLICE("from-tag"), &from_tag) ||
        !sip_param_find(params, SLICE("to-tag"), &to_tag))
        return false;
    while ((entry = dialog_table_next(&dialogs->table, call_id, entry, &dialog)) != NULL) {
        for (enum side side = CALLER; dialog.has_call && side < SIDES; side++) {
            if (dialog_account_is(&dialog.ends[side].account, account->realm, account->name) &&
                slice_equal(dialog.ends[side].tag, from_tag) &&
                slice_equal(dialog.ends[other_side(side)].tag, to_tag))
                return true;
        }
    }
    return false;
}

bool refer_starts_call(const struct dialogs *dialogs, const struct dialog_account *account,
                       const struct sip_message *refer)
{
    struct sip_cursor cursor = sip_cursor(refer, SIP_REFER_TO);
    char space[1024];
    struct writer replaces = WRITER_ON(space);
    struct sip_name_addr target;
    slice element;

    if (!sip_next_element(&cursor, &element) || !sip_name_addr_parse(element, &target) ||
        sip_next_element(&cursor, &element))
        return true;
    if (is_emergency_number(dialogs->parts.config, &target.uri))
        return false;
    for (slice headers = target.uri.headers; headers.len > 0;) {
        slice value = slice_split(&headers, '&');

        if (slice_equal_nocase(slice_split(&value, '='), SLICE("Replaces")))
            return !percent_decode(&replaces, value) ||
                   !has_call(dialogs, account, writer_text(&replaces));
    }
    return true;
}

void log_call_limit(const struct dialog_account *account, slice detail)
{
    const struct log_field fields[] = {
        {"realm", account->name.len > 0 ? account->realm : SLICE_ABSENT},
        {"user", account->name.len > 0 ? account->name : SLICE_ABSENT},
        {"detail", detail},
    };

    if (log_admit(LEVEL_WARNING))
        log_fields(LEVEL_WARNING, "call_limit", fields, COUNT_OF(fields));
}

/* Once a minute, so that a runaway dialler does not crowd out other warnings. */
static bool warn(struct account_usage *usage, enum call_limit limit, const struct verdict *verdict)
{
    uint64_t now = clock_now(usage->table->clock);

    if (now < usage->next_warning[limit])
        return false;
    usage->next_warning[limit] = now + WARNING_INTERVAL_MS;
    log_call_limit(&usage->account, verdict_text(&verdict->detail));
    return true;
}

enum reason dialogs_check_room(struct dialogs *dialogs, const struct dialog *dialog,
                               struct verdict *verdict)
{
    struct dialog_table *table = &dialogs->table;
    const struct dialog_entry *entry = NULL;
    struct dialog other;

    for (size_t count = 1;
         (entry = dialog_table_next(table, dialog->call_id, entry, &other)) != NULL; count++) {
        if (count == SAME_CALL_ID_MAX)
            return verdict_explain(verdict, REASON_OVERLOADED,
                                   "too many dialogs have this Call-ID");
    }
    /* The rest is for emergency calls, and for dialogs to grow. */
    if (dialogs_have_room(dialogs, dialog, dialog->is_emergency ? 7 : 6))
        return REASON_ACCEPTED;
    verdict_explain(verdict, REASON_OVERLOADED, "see limits.dialog_memory");
    struct account_usage *usage = account_usage_of(table, dialog_payer(dialog));
    if (usage != NULL)
        warn(usage, LIMIT_MEMORY, verdict);
    return REASON_OVERLOADED;
}

/* Their BYE may have come while we were down. Only the callee is asked: the caller could lie. */
static void probe_calls(struct dialogs *dialogs, const struct account_usage *usage)
{
    uint32_t now = clock_unix(dialogs->parts.clock);
    const struct dialog_entry *entry;
    struct dialog dialog;
    size_t probes = 0;

    LIST_FOREACH (entry, &usage->placed, by_caller) {
        if (read_dialog(entry->bytes, &dialog) && dialog.has_call && !dialog.is_emergency &&
            dialog.answer != 0 && now >= dialog.answer + PROBED_AFTER_S && probes++ < PROBES_MAX)
            uac_probe(&dialogs->uac, &dialog);
    }
}

enum reason dialogs_check_call(struct dialogs *dialogs, const struct dialog_account *account,
                               struct verdict *verdict)
{
    const struct calls_config *config = &dialogs->parts.config->calls;
    const struct account *stored =
        account_by_name(store_accounts(dialogs->parts.store), account->realm, account->name);
    bool has_own = stored != NULL && stored->has_max_calls;
    uint32_t max_calls = has_own ? stored->max_calls : config->max_per_account;

    if (account->name.len == 0)
        return REASON_ACCEPTED;
    struct account_usage *usage = account_usage_of(&dialogs->table, account);
    if (usage == NULL)
        return REASON_OVERLOADED;
    if ((has_own || max_calls != 0) && usage->calls >= max_calls) {
        verdict_explain(verdict, REASON_TOO_MANY_CALLS, "%s is %u",
                        has_own ? "the account's --max-calls" : "calls.max_per_account", max_calls);
        if (warn(usage, LIMIT_CALLS, verdict))
            probe_calls(dialogs, usage);
        return REASON_TOO_MANY_CALLS;
    }
    if (config->max_per_minute == 0 || account_usage_attempts(usage) < config->max_per_minute)
        return REASON_ACCEPTED;
    verdict_explain(verdict, REASON_TOO_MANY_ATTEMPTS, "calls.max_per_minute is %u",
                    config->max_per_minute);
    warn(usage, LIMIT_ATTEMPTS, verdict);
    return REASON_TOO_MANY_ATTEMPTS;
}
