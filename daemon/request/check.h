/* The checks that every kind of request gets, and the answer to a ping. */
#ifndef REQUEST_CHECK_H
#define REQUEST_CHECK_H

#include "request/request.h"

#define KNOWN_EXTENSIONS "path, outbound"

stage check_syntax;
/* From the signal to stop, requests outside dialogs get 503. */
stage check_not_stopping;

/*
 * Adds Unsupported for the tags in a Require or Proxy-Require header other than `known`, a list
 * with commas. Returns REASON_ACCEPTED if there are none.
 */
enum reason check_extensions(struct request *request, enum sip_header_id id, slice known);

/* RFC 3261 section 11.2. Monitors and phones ping with OPTIONS or NOTIFY, which is not challenged.
 */
bool is_ping(const struct request *request);
stage answer_ping;

#endif
