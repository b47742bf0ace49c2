/* Telling the administrator what became of a message. */
#ifndef CORE_REPORT_H
#define CORE_REPORT_H

#include "base/log.h"
#include "base/verdict.h"
#include "net/message.h"
#include "registrar/update.h"

void report_refusal(const struct message *request, const struct verdict *verdict, unsigned status);

void report_registration(const struct message *request, const struct verdict *verdict,
                         const struct update_summary *summary);

/* For the final response to a request that the proxy took. */
void report_proxied(const struct message *request, const struct verdict *verdict, unsigned status);

/* For a message that gets no answer. */
void report_dropped(const struct message *message, enum log_level level, const char *why);

#endif
