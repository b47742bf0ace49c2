/* Writing responses (RFC 3261 section 8.2.6), and the header lines that requests have too. */
#ifndef SIP_RESPONSE_H
#define SIP_RESPONSE_H

#include "sip/message.h"

/* What to record in a request's top Via about its true source (section 18.2.1, RFC 3581). */
struct sip_source {
    slice received; /* an address without brackets, or absent */
    uint16_t rport; /* or 0 */
};

/* The part of a response that does not follow from the request. It has no body. */
struct sip_answer {
    unsigned status;
    slice headers; /* whole lines, each with its CRLF */
};

void write_status_line(struct writer *out, unsigned status, slice phrase);

/* Writes all of the request's Via headers. The top one gets `source` in place of its own claims. */
void write_vias(struct writer *out, const struct sip_message *request,
                const struct sip_source *source);

/* Writes a whole response. `to_tag` is added unless To has one. The request may have a fault. */
void write_response(struct writer *out, const struct sip_message *request,
                    const struct sip_source *source, slice to_tag, const struct sip_answer *answer);

/* Writes `Name: value` and CRLF. The value must be valid header text already. */
ALWAYS_INLINE void write_header(struct writer *out, const char *name, slice value)
{
    write_string(out, name);
    write_literal(out, ": ");
    write_slice(out, value);
    write_literal(out, "\r\n");
}

void write_header_line(struct writer *out, const struct sip_header *header);
void write_number_header(struct writer *out, const char *name, uint64_t value);

/* Ends a message: Content-Length, the empty line and the body. */
void write_body(struct writer *out, slice body);

#endif
