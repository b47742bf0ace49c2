/* The checks of RFC 3261 section 16.3, with the loop detection and Max-Breadth of RFC 5393. */
#ifndef PROXY_VALIDATE_H
#define PROXY_VALIDATE_H

#include "proxy/parts.h"

enum { LOOP_MARK_LENGTH = 8 };

/* Steps 2 to 4. It may set the verdict's detail. */
enum reason proxy_validate(struct proxy *proxy, const struct message *request,
                           const struct route_auth *route_auth, struct verdict *verdict);

/* RFC 5393 section 4.2.1: the part of a branch that is the same when a request has looped. */
slice proxy_loop_mark(struct proxy *proxy, const struct message *request,
                      const struct route_auth *route_auth, char mark[LOOP_MARK_LENGTH]);

/* The request's Max-Breadth, or the most that we allow. 0 if it is not a positive number. */
uint32_t request_breadth(const struct sip_message *request);

#endif
