/* Our own entries in the Record-Route and Path of a request. Private to proxy/. */
#ifndef PROXY_RECORD_ROUTE_H
#define PROXY_RECORD_ROUTE_H

#include "proxy/state.h"

/* Whether our Record-Route goes on the request. */
bool context_records_route(const struct response_context *context);

/* With the callee's token, which the caller's replaces in the responses. It sets `token_tag`. */
void write_record_route(struct writer *out, struct branch *branch);

/* One line of Record-Route or Path. `token` may be NULL. */
void write_own_route(struct writer *out, const struct response_context *context, const char *name,
                     const struct token *token, slice address);

#endif
