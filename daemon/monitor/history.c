#include "monitor/history.h"

static enum history_kind kind_of(const struct verdict *verdict)
{
    if (verdict->reason == REASON_ACCEPTED)
        return HISTORY_ACCEPTED;
    /* These come with a nonce that we sent, so a forged source cannot make them. */
    return verdict->is_proven || verdict->is_guess || verdict->reason == REASON_BANNED
               ? HISTORY_NAMED
               : HISTORY_JUNK;
}

struct history_entry *history_add_own(struct history *history, uint32_t now,
                                      const struct flow *flow, const struct verdict *verdict,
                                      unsigned status)
{
    enum history_kind kind = kind_of(verdict);
    struct history_entry *entry = &history->rings[kind][history->counts[kind]++ % HISTORY_LENGTH];

    entry->serial = ++history->serial;
    entry->time = now;
    entry->flow = *flow;
    entry->method = SIP_REGISTER;
    entry->status = status;
    verdict_copy(&entry->verdict, verdict);
    verdict_text_set(&entry->address, verdict_text(&verdict->user));
    verdict_text_set(&entry->client, SLICE("sipauthd"));
    return entry;
}

void history_add(struct history *history, uint32_t now, const struct message *request,
                 const struct verdict *verdict, unsigned status)
{
    struct history_entry *entry = history_add_own(history, now, &request->flow, verdict, status);
    char space[VERDICT_TEXT_MAX];

    entry->method = request->sip.method;
    verdict_text_set(&entry->address, sip_claimed_user(&request->sip, space, sizeof(space)));
    verdict_text_set(&entry->client, sip_header_value(&request->sip, SIP_USER_AGENT));
}

const struct history_entry *history_next(const struct history *history,
                                         struct history_cursor *cursor)
{
    const struct history_entry *newest = NULL;
    size_t its_kind = 0;

    for (size_t kind = 0; kind < HISTORY_KINDS; kind++) {
        if (cursor->taken[kind] >= history->counts[kind] || cursor->taken[kind] >= HISTORY_LENGTH)
            continue;
        const struct history_entry *next =
            &history
                 ->rings[kind][(history->counts[kind] - 1 - cursor->taken[kind]) % HISTORY_LENGTH];
        if (newest == NULL || next->serial > newest->serial) {
            newest = next;
            its_kind = kind;
        }
    }
    cursor->taken[its_kind] += newest != NULL;
    return newest;
}
