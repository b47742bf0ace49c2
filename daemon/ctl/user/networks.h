/* Sets of addresses, as the networks that an account may log in from. */
#ifndef CTL_USER_NETWORKS_H
#define CTL_USER_NETWORKS_H

#include "base/error.h"
#include "store/account.h"

struct networks {
    size_t count;
    struct network items[ACCOUNT_NETWORKS_MAX];
};

/* All of IPv4, and all of IPv6. */
extern const struct network ALL_ADDRESSES[2];

/* Whether every address of `inner` is in `outer`. */
bool network_covers(const struct network *outer, const struct network *inner);

/* The lower or the upper half of a network that has more than one address. */
struct network network_half(const struct network *whole, bool is_upper);

/* Words that are each ADDRESS[/LENGTH], or `any`. The error does not quote them. */
bool networks_parse(slice text, struct networks *networks, struct error *error);

/* ADDRESS/LENGTH, joined by commas. It takes at most NETWORKS_TEXT_MAX bytes. */
void write_networks(struct writer *out, const struct networks *networks);

/* Whether every address of `network` is in one of `networks`. */
bool networks_cover(const struct networks *networks, const struct network *network);

#endif
