/* Finding a request's targets (RFC 3261 section 16.5), and starting it on its way to them. */
#ifndef PROXY_LOCATE_H
#define PROXY_LOCATE_H

#include "proxy/parts.h"

/* With REASON_ACCEPTED, the proxy sees to the responses. With any other, the caller refuses it. */
enum reason proxy_forward(struct proxy *proxy, const struct proxy_request *incoming);

#endif
