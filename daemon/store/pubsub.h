/* The interface for raw messages between nodes. Whoever has Redis can read and forge them. */
#ifndef STORE_PUBSUB_H
#define STORE_PUBSUB_H

#include <stdint.h>

#include "base/error.h"
#include "text/slice.h"

/* A message lasts for the call. */
struct subscriber {
    /* Returns true if it shows that a node has joined, to have the live nodes looked up at once. */
    bool (*receive)(void *context, slice message);
    void (*joined)(void *context); /* this node has connected, or connected again */
    void *context;
};

/* It belongs to the store. */
struct pubsub {
    uint32_t node;      /* this one's id, never 0 */
    const uint8_t *key; /* MAC_KEY_SIZE bytes that all nodes share; they may change at any turn */
    struct subscriber subscriber; /* for the user to set, before the loop runs */

    /* False for every node while Redis is out of reach. */
    bool (*is_alive)(struct pubsub *pubsub, uint32_t node);
    /* To one node, or with 0 to all, this one too. It may be lost. */
    bool (*publish)(struct pubsub *pubsub, uint32_t node, slice message, bool is_retained);
    /* Visits the retained messages, oldest first. It blocks. */
    bool (*list)(struct pubsub *pubsub, void (*visit)(void *context, slice message), void *context,
                 struct error *error);
};

#endif
