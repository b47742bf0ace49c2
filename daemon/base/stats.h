/* What has happened since the start, in fixed memory: the source of the metrics and the status
 * page. */
#ifndef BASE_STATS_H
#define BASE_STATS_H

#include "auth/algorithm.h"
#include "base/address.h"
#include "base/clock.h"
#include "base/verdict.h"
#include "sip/message.h"

enum { RECENT_REFUSALS = 50, TRAFFIC_PERIODS = 180, TRAFFIC_PERIOD_S = 10, STATUS_CLASSES = 7 };

struct refusal {
    uint32_t time; /* Unix time */
    struct flow flow;
    enum sip_method method;
    unsigned status;
    struct verdict verdict;
    struct verdict_text client;
};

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
    uint64_t recent_count;
    struct refusal recent[RECENT_REFUSALS];
    struct traffic traffic[TRAFFIC_PERIODS];
};

void stats_count_request(struct stats *stats, enum sip_method method);
void stats_count_refusal(struct stats *stats, const struct flow *flow,
                         const struct sip_message *request, const struct verdict *verdict,
                         unsigned status);

/* 0 is the newest. NULL past the oldest that is kept. */
const struct refusal *stats_refusal(const struct stats *stats, size_t age);
/* 0 is the period that is under way, and `age` is below TRAFFIC_PERIODS. */
struct traffic stats_traffic(const struct stats *stats, size_t age);

#endif
