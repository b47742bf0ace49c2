/* A REGISTER's client transaction (RFC 3261 section 17.1.2), run to its end. */
#ifndef CTL_PROBE_TRANSACTION_H
#define CTL_PROBE_TRANSACTION_H

#include "ctl/probe/link.h"
#include "sip/message.h"

/* Waits `timeout` ms for the final response, which lasts until the link next receives. */
bool transaction_run(struct link *link, slice request, slice branch, uint64_t timeout,
                     struct sip_message *response, struct error *error);

/* The next header from `*index` on with this name, even if sip/header.h lacks it. */
bool next_header_named(const struct sip_message *message, slice name, size_t *index, slice *value);

#endif
