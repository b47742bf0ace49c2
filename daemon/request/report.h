/* What became of a message: for the log, and for the monitor. Arguments are borrowed. */
#ifndef REQUEST_REPORT_H
#define REQUEST_REPORT_H

#include "base/log.h"
#include "monitor/monitor.h"
#include "net/message.h"
#include "registrar/update.h"

void report_refusal(struct monitor *monitor, const struct message *request,
                    const struct verdict *verdict, unsigned status);

void report_registration(struct monitor *monitor, const struct message *request,
                         const struct verdict *verdict, const struct update_summary *summary);

/* For the final response to a request that the proxy took. `context` is the monitor. */
void report_proxied(void *context, const struct message *request, const struct verdict *verdict,
                    unsigned status);

/* For a message that gets no answer. */
void report_dropped(const struct message *message, enum log_level level, const char *why);

#endif
