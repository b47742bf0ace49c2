/* The latest verdicts, for `why` and the status page. They are copies, in fixed rings. */
#ifndef MONITOR_HISTORY_H
#define MONITOR_HISTORY_H

#include "base/verdict.h"
#include "net/message.h"

enum { HISTORY_LENGTH = 1024 };

/* Each has its own ring, so that neither junk nor ordinary traffic pushes the telling ones out. */
enum history_kind { HISTORY_ACCEPTED, HISTORY_NAMED, HISTORY_JUNK, HISTORY_KINDS };

struct history_entry {
    uint64_t serial; /* from 1, over all the rings */
    uint32_t time;   /* Unix time */
    struct flow flow;
    enum sip_method method;
    unsigned status;
    struct verdict verdict;
    struct verdict_text address; /* the user in To or, but for REGISTER, in From */
    struct verdict_text client;
};

/* Start it at zero. */
struct history {
    uint64_t serial;
    uint64_t counts[HISTORY_KINDS];
    struct history_entry rings[HISTORY_KINDS][HISTORY_LENGTH];
};

void history_add(struct history *history, uint32_t now, const struct message *request,
                 const struct verdict *verdict, unsigned status);
/* For a REGISTER that we sent to the PBX on this flow. */
struct history_entry *history_add_own(struct history *history, uint32_t now,
                                      const struct flow *flow, const struct verdict *verdict,
                                      unsigned status);

/* Goes from the newest to the oldest. Start it at zero, and add nothing meanwhile. */
struct history_cursor {
    uint64_t taken[HISTORY_KINDS];
};

/* NULL after the last. */
const struct history_entry *history_next(const struct history *history,
                                         struct history_cursor *cursor);

#endif
