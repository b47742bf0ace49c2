/* A message as text that is safe to show. Nothing is kept. Private to monitor/. */
#ifndef MONITOR_REDACT_H
#define MONITOR_REDACT_H

#include "sip/message.h"

/* The start line and the headers, with digests masked. The message may have a fault. */
void write_redacted(struct writer *out, const struct sip_message *message);

#endif
