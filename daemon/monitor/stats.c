#include "monitor/stats.h"

static uint64_t period_now(const struct stats *stats)
{
    return clock_now(stats->clock) / (UINT64_C(1000) * TRAFFIC_PERIOD_S);
}

static struct traffic *traffic_now(struct stats *stats)
{
    uint64_t period = period_now(stats);
    struct traffic *traffic = &stats->traffic[period % TRAFFIC_PERIODS];

    if (traffic->period != period)
        *traffic = (struct traffic){.period = period};
    return traffic;
}

void stats_count_request(struct stats *stats, enum sip_method method)
{
    stats->requests[method]++;
    traffic_now(stats)->requests++;
}

void stats_count_refusal(struct stats *stats, enum reason reason)
{
    stats->refusals[reason]++;
    if (reason != REASON_NO_CREDENTIALS)
        traffic_now(stats)->refusals++;
}

struct traffic stats_traffic(const struct stats *stats, size_t age)
{
    uint64_t period = period_now(stats) - age;
    const struct traffic *traffic = &stats->traffic[period % TRAFFIC_PERIODS];

    return traffic->period == period ? *traffic : (struct traffic){.period = period};
}
