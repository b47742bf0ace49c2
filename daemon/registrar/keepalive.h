/*
 * Keeping the NAT of each UDP phone open, with the sending spread evenly over the interval. It
 * lives inside the server, which stops it before freeing it.
 */
#ifndef REGISTRAR_KEEPALIVE_H
#define REGISTRAR_KEEPALIVE_H

#include "net/ports.h"
#include "store/store.h"

/* Set the first four, and zero the rest. */
struct keepalive {
    const struct config *config;
    struct clock *clock;
    const struct store *store;
    const struct sender *sender;
    struct timer timer;
    uint64_t pass_start;
    size_t cursor;
};

/* Follows `registrar.nat_keepalive`: call it again after a reload. */
void keepalive_configure(struct keepalive *keepalive);
void keepalive_stop(struct keepalive *keepalive);

#endif
