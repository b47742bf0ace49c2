#include "monitor/monitor.h"

#include "base/pages.h"

struct monitor *monitor_new(const struct clock *clock, random_source *random)
{
    struct monitor *monitor = pages_new(sizeof(*monitor));

    if (monitor == NULL)
        return NULL;
    monitor->clock = monitor->stats.clock = monitor->traces.clock = clock;
    if (unanswered_init(&monitor->unanswered, clock, random))
        return monitor;
    monitor_free(monitor);
    return NULL;
}

void monitor_free(struct monitor *monitor)
{
    if (monitor == NULL)
        return;
    unanswered_release(&monitor->unanswered);
    pages_free(monitor, sizeof(*monitor));
}

void monitor_note(struct monitor *monitor, const struct message *request,
                  const struct verdict *verdict, unsigned status)
{
    if (verdict->reason != REASON_ACCEPTED)
        stats_count_refusal(&monitor->stats, verdict->reason);
    if (verdict->reason == REASON_NO_CREDENTIALS)
        return;
    history_add(&monitor->history, clock_unix(monitor->clock), request, verdict, status);
    if (verdict->reason != REASON_ACCEPTED)
        traces_note_refusal(&monitor->traces, request, verdict);
}

void monitor_note_own(struct monitor *monitor, const struct flow *flow,
                      const struct verdict *verdict, unsigned status)
{
    if (verdict->reason != REASON_ACCEPTED)
        stats_count_refusal(&monitor->stats, verdict->reason);
    history_add_own(&monitor->history, clock_unix(monitor->clock), flow, verdict, status);
}
