/* The least of STUN (RFC 5389) that SIP Outbound's keepalives need (RFC 5626 section 8). */
#ifndef NET_STUN_H
#define NET_STUN_H

#include "base/address.h"

enum { STUN_RESPONSE_MAX = 44 };

static inline bool is_stun(slice datagram)
{
    return datagram.len > 0 && (uint8_t)datagram.ptr[0] <= 1;
}

/* False unless it is a Binding Request that asks nothing more of us. */
bool stun_write_response(struct writer *out, slice request, const struct address *source);

#endif
