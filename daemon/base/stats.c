#include "base/stats.h"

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

void stats_count_refusal(struct stats *stats, const struct flow *flow,
                         const struct sip_message *request, const struct verdict *verdict,
                         unsigned status)
{
    stats->refusals[verdict->reason]++;
    if (verdict->reason == REASON_NO_CREDENTIALS)
        return;
    traffic_now(stats)->refusals++;
    struct refusal *refusal = &stats->recent[stats->recent_count++ % RECENT_REFUSALS];
    refusal->time = clock_unix(stats->clock);
    refusal->flow = *flow;
    refusal->method = request->method;
    refusal->status = status;
    refusal->verdict = *verdict;
    verdict_text_set(&refusal->client, sip_header_value(request, SIP_USER_AGENT));
}

const struct refusal *stats_refusal(const struct stats *stats, size_t age)
{
    if (age >= stats->recent_count || age >= RECENT_REFUSALS)
        return NULL;
    return &stats->recent[(stats->recent_count - 1 - age) % RECENT_REFUSALS];
}

struct traffic stats_traffic(const struct stats *stats, size_t age)
{
    uint64_t period = period_now(stats) - age;
    const struct traffic *traffic = &stats->traffic[period % TRAFFIC_PERIODS];

    return traffic->period == period ? *traffic : (struct traffic){.period = period};
}
