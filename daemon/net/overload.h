/*
 * What to drop when more datagrams come than can be served. The kernel would drop at random, and so
 * lose calls and the answers to challenges that we have paid for. What costs least to lose is a
 * REGISTER that has not been challenged yet, which its phone sends again.
 */
#ifndef NET_OVERLOAD_H
#define NET_OVERLOAD_H

#include "net/ports.h"

/* One socket's. Zero it to begin. */
struct overload {
    bool is_behind; /* each read since `behind_since` has been a full batch */
    uint64_t behind_since;
    uint64_t next_look;
    uint32_t drops_before; /* by the kernel, at that time */
    bool is_dropping;      /* in this batch */
    size_t kept_of_known;  /* such REGISTERs, in this batch */
    size_t kept_of_strangers;
    uint64_t dropped; /* since the last log line */
    uint64_t next_report;
};

/* Call it after reading `count` datagrams from `fd`, at `now` in milliseconds. */
void overload_begin_batch(struct overload *overload, int fd, uint64_t now, size_t count);

/* Then call this for each of them, before it is parsed. */
bool overload_drops(struct overload *overload, const struct receiver *receiver,
                    const struct flow *flow, slice datagram);

#endif
