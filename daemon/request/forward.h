/* The stages that only a proxied request has. */
#ifndef REQUEST_FORWARD_H
#define REQUEST_FORWARD_H

#include "request/request.h"

/* Sets `route_auth`. Without this stage, neither a token nor the PBX's address counts. */
stage read_route;
/* Its call may have ended, or its account been disabled, while the request waited. */
stage read_route_after_wait;
/* RFC 3261 section 16.3. A refusal is deferred: see authenticate.h. */
stage check_proxying;
stage hand_to_proxy;

/* An ACK is neither answered nor challenged, so only its token can let it through. */
stage forward_ack;
/* RFC 3261 section 16.10 would forward a stray CANCEL, but each INVITE that we forward is known. */
stage refuse_cancel;

#endif
