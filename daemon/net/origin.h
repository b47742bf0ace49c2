/* Where a request really came from, and so where its responses go (RFC 3261 18.2, RFC 3581). */
#ifndef NET_ORIGIN_H
#define NET_ORIGIN_H

#include "net/message.h"
#include "sip/response.h"

/* `source` points into the struct: do not move it. */
struct origin {
    struct flow reply_flow;
    struct sip_source source;
    char ip_text[INET6_ADDRSTRLEN];
};

/* Responses go only to the source's IP address, whatever the request says. */
void origin_of(const struct message *request, struct origin *origin);

/* The port in the top Via, or 0 if the source shows that the sender is behind NAT. */
uint16_t origin_via_port(const struct message *request);

#endif
