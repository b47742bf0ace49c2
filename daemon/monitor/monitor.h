/* Everything that reads verdicts and remembers them, all in fixed memory. */
#ifndef MONITOR_MONITOR_H
#define MONITOR_MONITOR_H

#include "monitor/stats.h"
#include "auth/bans.h"
#include "monitor/history.h"
#include "monitor/unanswered.h"
#include "monitor/trace.h"

struct watch {
    const struct clock *clock;
    struct guard *guard;
    struct silence silence;
    struct stats stats;
    struct history history;
    struct traces traces;
};

/* The arguments must outlive it. Returns NULL on failure. */
struct watch *watch_new(const struct config *config, const struct clock *clock,
                        random_source *random);
void watch_free(struct watch *watch);

/* For each final answer to a request that was refused or had its credentials judged. */
void watch_note(struct watch *watch, const struct message *request, const struct verdict *verdict,
                unsigned status);

#endif
