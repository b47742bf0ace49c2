/* The order of the stages, for each kind of request. */
#ifndef REQUEST_STAGES_H
#define REQUEST_STAGES_H

#include "request/request.h"

/* Takes a request that no transaction knows through its stages. It may hold the message. */
void requests_handle(struct requests *shared, struct message *message);

#endif
