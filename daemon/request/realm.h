/* Which realm a request belongs to. */
#ifndef REQUEST_REALM_H
#define REQUEST_REALM_H

#include "request/request.h"

enum party { PARTY_CALLER, PARTY_CALLEE };

/* NULL if there is none. A REGISTER has one realm, whichever party is asked for. */
const struct realm *find_realm(const struct request *request, enum party party);

/* For a REGISTER: whether its realm has `register = "forward"`. */
bool forwards_register(const struct request *request);

#endif
