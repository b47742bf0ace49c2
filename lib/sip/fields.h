/* The structured header values of RFC 3261 section 20. Results are slices of the parsed text. */
#ifndef SIP_FIELDS_H
#define SIP_FIELDS_H

#include "sip/uri.h"

/* One element of From, To, Contact, Route, Record-Route or Path. */
struct sip_name_addr {
    struct sip_uri uri;
    slice params; /* the header's own, from the first `;` on */
    slice tag;
    bool bracketed;
};

/* One element of Via. */
struct sip_via {
    slice text;
    slice transport;
    slice host;
    uint16_t port; /* 0 if there is none */
    bool has_rport;
    slice source_params; /* from the first received or rport to the end; absent without either */
    slice branch;
};

/* Each parses all of one trimmed element. */
bool sip_name_addr_parse(slice text, struct sip_name_addr *address);
bool sip_via_parse(slice text, struct sip_via *via);
bool sip_cseq_parse(slice text, uint32_t *number, slice *method);

/* A qvalue, in thousandths. */
bool sip_q_parse(slice text, uint16_t *q);

/* Writes a whole Date header line. */
void write_date_header(struct writer *out, int64_t unix_time);

#endif
