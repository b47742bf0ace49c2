/* The copy of a request that goes out on one branch (RFC 3261 section 16.6). Private to proxy/. */
#ifndef PROXY_REQUEST_H
#define PROXY_REQUEST_H

#include "proxy/state.h"

struct branch_id;

/* `branch->flow` is set, and it sets `token_tag`. */
void write_forwarded(struct writer *out, struct branch *branch, const struct branch_id *id);
/* False for a header that tells who someone is, if its sender or `next` is not trusted with it. */
bool identity_may_pass(const struct proxy *proxy, const struct message *message,
                       enum sip_header_id id, const struct flow *next);

#endif
