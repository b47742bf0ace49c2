/* Sets of addresses, from which come the networks that an account may log in from. */
#ifndef CTL_USER_NETWORKS_H
#define CTL_USER_NETWORKS_H

#include "base/error.h"
#include "store/account.h"

/* More than an account can have, since a later rule may make a set simpler again. */
enum { NETWORK_SET_MAX = 512 };

/*
 * Always the fewest networks that make up the set, in no order. Start it with networks_clear().
 * What does not fit is left out and sets `overflowed`, so a caller checks once, at the end.
 */
struct networks {
    size_t count;
    bool overflowed;
    struct network items[NETWORK_SET_MAX];
};

extern const struct network ALL_IPV4, ALL_IPV6;

/* Whether it is in ::ffff:0:0/96. No source is, since IPv4 comes in on sockets of its own. */
bool network_is_ipv4_mapped(const struct network *network);

/* Clears the bits of the address that are beyond the prefix. */
struct network network_around(struct address address, size_t prefix_length);

void networks_clear(struct networks *set);
void networks_fill(struct networks *set);
void networks_add(struct networks *set, struct network network);
void networks_remove(struct networks *set, struct network network);
void networks_intersect(struct networks *set, const struct networks *other);

/* Whether the set has every address of the network. */
bool networks_cover(const struct networks *set, const struct network *network);

/* Words that are each ADDRESS[/LENGTH], or `any`. The error does not quote them. */
bool networks_parse(slice text, struct networks *set, struct error *error);

/* Sorts the set, and writes each ADDRESS/LENGTH with commas between. */
void write_networks(struct writer *out, struct networks *set);

#endif
