/* The copy of a response that goes back to the caller (RFC 3261 section 16.7). Private to proxy/.
 */
#ifndef PROXY_RESPONSE_H
#define PROXY_RESPONSE_H

#include "proxy/state.h"

/* Steps 3 and 7 to 9. `branch` is NULL for a failure. */
void write_relayed(struct writer *out, const struct response_context *context,
                   const struct branch *branch, const struct message *response);

/* Whether an element of a response's Record-Route is the one that we gave this branch. */
bool is_own_record_route(const struct branch *branch, slice element);

#endif
