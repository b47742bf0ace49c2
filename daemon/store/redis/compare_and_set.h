/*
 * Atomic changes to one value: compute the new one from a guess at the old, and have Redis set it
 * only if the guess was right. A node's changes to one key go one at a time, in order.
 */
#ifndef STORE_REDIS_COMPARE_AND_SET_H
#define STORE_REDIS_COMPARE_AND_SET_H

#include "store/redis/node.h"

/* The owner sets the first four, and keeps it until `done`. A missing value is empty. */
struct cas {
    slice key;
    /* What the value probably is, for the length of the call that follows. May be NULL. */
    slice (*guess)(struct cas *cas);
    /* Writes the new value and its end in Unix time, or returns false to leave it. */
    bool (*edit)(struct cas *cas, slice present, struct writer *replacement, uint32_t *expires);
    /* Called once, perhaps before compare_and_set() returns, with the value that Redis now has. */
    void (*done)(struct cas *cas, enum store_result result, slice value);

    struct redis_node *node;
    struct table_link link; /* while it is the last of its key */
    struct cas *next;
    char *proposed;
    size_t proposed_size;
    unsigned tries;
};

void compare_and_set(struct redis_node *node, struct cas *cas);

#endif
