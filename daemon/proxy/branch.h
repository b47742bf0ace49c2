/*
 * Sending a request to its targets, and moving on to the next server or flow when one fails.
 * Private to proxy/.
 */
#ifndef PROXY_BRANCH_H
#define PROXY_BRANCH_H

#include "proxy/state.h"

/* At most BREADTH_MAX targets, the preferred flow of an instance first. */
void context_fork(struct response_context *context, const struct target *targets, size_t count);
/* Tries the upstream's next server. False if there is none. */
bool context_next_server(struct response_context *context);

#endif
