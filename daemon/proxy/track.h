/* What the final response to a request does to its dialog. Private to proxy/. */
#ifndef PROXY_TRACK_H
#define PROXY_TRACK_H

#include "proxy/state.h"

/* For the first 2xx with each To tag. False if its dialog must not go on, since it is not in the
 * table. */
bool track_success(struct branch *branch, const struct message *response);
/* For that 2xx then, and for each copy of it. */
void track_hang_up(struct branch *branch, const struct message *response, bool is_first);

/* For the failure that the sender gets, or the timeout that it is not told of. */
void track_failure(struct response_context *context, unsigned status);

#endif
