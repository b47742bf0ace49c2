/* What became of a message: for the log, and for the counters. */
#ifndef CORE_REPORT_H
#define CORE_REPORT_H

#include "base/log.h"
#include "base/stats.h"
#include "net/message.h"
#include "registrar/update.h"

void report_refusal(struct stats *stats, const struct message *request,
                    const struct verdict *verdict, unsigned status);

void report_registration(struct stats *stats, const struct message *request,
                         const struct verdict *verdict, const struct update_summary *summary);

/* For the final response to a request that the proxy took. */
void report_proxied(struct stats *stats, const struct message *request,
                    const struct verdict *verdict, unsigned status);

/* For a message that gets no answer. */
void report_dropped(const struct message *message, enum log_level level, const char *why);

#endif
