/* The HTTP request that opens a WebSocket (RFC 6455 section 4.2, RFC 7118 section 4.1). No I/O. */
#ifndef NET_UPGRADE_H
#define NET_UPGRADE_H

#include "config/config.h"

enum { UPGRADE_REQUEST_MAX = 8192, UPGRADE_RESPONSE_MAX = 256 };

struct upgrade {
    size_t length;       /* of the request */
    const char *refusal; /* static text; NULL if it is granted */
};

/* False while the request is incomplete. Otherwise `response` has been written. */
bool upgrade_answer(slice pending, const struct websocket_config *config, struct writer *response,
                    struct upgrade *upgrade);

#endif
