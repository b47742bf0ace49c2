#include "monitor/monitor.h"

#include "base/pages.h"

struct watch *watch_new(const struct config *config, const struct clock *clock,
                        random_source *random)
{
    struct watch *watch = pages_new(sizeof(*watch));

    if (watch == NULL)
        return NULL;
    watch->clock = watch->stats.clock = watch->traces.clock = clock;
    watch->guard = guard_new(config, clock, random);
    if (silence_init(&watch->silence, clock, random) && watch->guard != NULL)
        return watch;
    watch_free(watch);
    return NULL;
}

void watch_free(struct watch *watch)
{
    if (watch == NULL)
        return;
    silence_release(&watch->silence);
    guard_free(watch->guard);
    pages_free(watch, sizeof(*watch));
}

void watch_note(struct watch *watch, const struct message *request, const struct verdict *verdict,
                unsigned status)
{
    if (verdict->reason != REASON_ACCEPTED)
        stats_count_refusal(&watch->stats, verdict->reason);
    if (verdict->reason == REASON_NO_CREDENTIALS)
        return;
    history_add(&watch->history, clock_unix(watch->clock), request, verdict, status);
    if (verdict->reason != REASON_ACCEPTED)
        traces_note_refusal(&watch->traces, request, verdict);
}
