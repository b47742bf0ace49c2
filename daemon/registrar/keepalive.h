/*
 * Keeping the NAT of each UDP phone open, with the sending spread evenly over the interval. It
 * lives inside the server, which stops it before freeing it.
 */
#ifndef REGISTRAR_KEEPALIVE_H
#define REGISTRAR_KEEPALIVE_H

#include "server.h"

struct keepalive {
    const struct server_parts *parts;
    struct timer timer;
    uint64_t pass_start;
    size_t cursor;
};

/* Follows `registrar.nat_keepalive`: call it again after a reload. Start with a zeroed struct. */
void keepalive_configure(struct keepalive *keepalive, const struct server_parts *parts);
void keepalive_stop(struct keepalive *keepalive);

#endif
