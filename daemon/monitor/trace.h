/*
 * Following the messages of one user or address. A follower asks again and again for what is new,
 * and a trace that nobody has asked about for a few seconds ends by itself.
 */
#ifndef MONITOR_TRACE_H
#define MONITOR_TRACE_H

#include "base/clock.h"
#include "monitor/filter.h"
#include "net/message.h"

enum { TRACES_MAX = 4, TRACE_BUFFER_SIZE = 256 * 1024, TRACE_ALIASES_SIZE = 9 * 1024 };

struct trace {
    uint64_t id; /* from 1; the slot is free once `expires` has passed */
    struct filter filter;
    char aliases[TRACE_ALIASES_SIZE]; /* of the user, one on a line; the follower fills it in */
    uint64_t expires;
    struct writer events; /* JSON objects, each followed by a comma */
    size_t lost;          /* events that did not fit */
    char space[TRACE_BUFFER_SIZE];
};

/* Zero it, and set `clock`. */
struct traces {
    const struct clock *clock;
    uint64_t last_id;
    uint64_t last_expiry;
    struct trace slots[TRACES_MAX];
};

/* NULL if all are in use. */
struct trace *traces_begin(struct traces *traces, const struct filter *filter);
/* Finds it and keeps it alive, or returns NULL. The caller then empties `events` and `lost`. */
struct trace *traces_renew(struct traces *traces, uint64_t id);

/* Each does next to nothing while nobody is tracing. */
void traces_note_received(struct traces *traces, const struct message *message);
void traces_note_sent(struct traces *traces, const struct flow *flow, slice bytes);
void traces_note_refusal(struct traces *traces, const struct message *request,
                         const struct verdict *verdict);

#endif
