/* Everything that reads verdicts and remembers them, all in fixed memory. */
#ifndef MONITOR_MONITOR_H
#define MONITOR_MONITOR_H

#include "monitor/history.h"
#include "monitor/stats.h"
#include "monitor/trace.h"
#include "monitor/unanswered.h"

struct monitor {
    const struct clock *clock;
    struct unanswered unanswered;
    struct stats stats;
    struct history history;
    struct traces traces;
};

/* The arguments must outlive it. Returns NULL on failure. */
struct monitor *monitor_new(const struct clock *clock, random_source *random);
void monitor_free(struct monitor *monitor);

/* For each final answer to a request that was refused or had its credentials judged. */
void monitor_note(struct monitor *monitor, const struct message *request,
                  const struct verdict *verdict, unsigned status);
/* For a REGISTER of our own that fails at the PBX, or succeeds after that. */
void monitor_note_own(struct monitor *monitor, const struct flow *flow,
                      const struct verdict *verdict, unsigned status);

#endif
