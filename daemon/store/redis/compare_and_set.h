/*
 * Atomic changes to one value: compute the new one from a guess at the old, and have Redis swap
 * them if the guess was right. A node's changes to one key go one at a time, in order.
 */
#ifndef STORE_REDIS_COMPARE_AND_SET_H
#define STORE_REDIS_COMPARE_AND_SET_H

#include "store/redis/node.h"

/* The owner sets the first four, and keeps it until `done`. A missing value is empty. */
struct swap {
    slice key;
    /* What the value probably is, for the length of the call that follows. May be NULL. */
    slice (*guess)(struct swap *swap);
    /* Writes the new value and its end in Unix time, or returns false to leave it. */
    bool (*edit)(struct swap *swap, slice present, struct writer *replacement, uint32_t *expires);
    /* Called once, perhaps before swap_start() returns, with the value that now stands. */
    void (*done)(struct swap *swap, enum store_result result, slice value);

    struct cluster *cluster;
    struct table_link link; /* while it is the last of its key */
    struct swap *next;
    char *proposed;
    size_t proposed_size;
    unsigned tries;
};

void swap_start(struct cluster *cluster, struct swap *swap);

#endif
