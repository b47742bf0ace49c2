/* What has happened since the start, in fixed memory, for the metrics and the status page. */
#ifndef MONITOR_STATS_H
#define MONITOR_STATS_H

#include "base/clock.h"
#include "base/reason.h"
#include "digest/algorithm.h"
#include "sip/message.h"

enum { TRAFFIC_PERIODS = 180, TRAFFIC_PERIOD_S = 10, STATUS_CLASSES = 7 };

struct traffic {
    uint64_t period; /* since the clock's start */
    uint32_t requests;
    uint32_t refusals;
};

/* Zero it, and set `clock`. */
struct stats {
    const struct clock *clock;
    uint64_t requests[SIP_METHODS];
    uint64_t refusals[REASON_COUNT]; /* with first challenges, as REASON_NO_CREDENTIALS */
    uint64_t registrations[ALGORITHM_COUNT];
    uint64_t calls[STATUS_CLASSES];
    uint64_t withheld; /* answers to unproven sources that were not sent */
    struct traffic traffic[TRAFFIC_PERIODS];
};

void stats_count_request(struct stats *stats, enum sip_method method);
void stats_count_refusal(struct stats *stats, enum reason reason);

/* 0 is the period that is under way, and `age` is below TRAFFIC_PERIODS. */
struct traffic stats_traffic(const struct stats *stats, size_t age);

#endif
