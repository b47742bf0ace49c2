/* Writing requests into the caller's writer: the request line, and a whole CANCEL or ACK. */
#ifndef SIP_REQUEST_H
#define SIP_REQUEST_H

#include "sip/message.h"

enum { SIP_INITIAL_MAX_FORWARDS = 70 };

void write_request_line(struct writer *out, slice method, const struct sip_uri *uri);

/* The CANCEL of an INVITE (RFC 3261 section 9.1), with a Reason (RFC 3326) unless that is empty. */
void write_cancel(struct writer *out, const struct sip_message *invite, slice reason);

/* The ACK of a final response other than 2xx (section 17.1.1.3). */
void write_ack(struct writer *out, const struct sip_message *invite,
               const struct sip_message *response);

#endif
