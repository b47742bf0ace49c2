/* The copy of a response that goes back to the caller (RFC 3261 section 16.7). Private to proxy/.
 */
#ifndef PROXY_RESPONSE_H
#define PROXY_RESPONSE_H

#include "proxy/state.h"

/* Steps 3 and 7 to 9. `branch` is NULL for a failure. */
void write_relayed(struct writer *out, const struct response_context *context,
                   const struct branch *branch, const struct message *response);
/* The dialog as the caller will see it after this response. The result points to `callee`. */
struct dialog_id callers_dialog(const struct response_context *context,
                                const struct sip_message *response, struct sip_name_addr *callee);

/* What the caller's next request will look like. False if that cannot be computed. */
bool callers_terms(const struct response_context *context, const struct sip_message *response,
                   struct terms *terms);

#endif
