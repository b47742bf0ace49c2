/* Messages between nodes, sealed with a key that only they have, and taken only once. */
#ifndef CLUSTER_BUS_H
#define CLUSTER_BUS_H

#include "base/clock.h"
#include "store/pubsub.h"

enum { BUS_MESSAGE_MAX = 65536 + 128 };

struct bus;

/* From bus_send() on another node, `age` seconds ago. The message lasts for the call. */
typedef void bus_listener(void *context, uint32_t sender, uint32_t age, slice message);

/* It borrows both, and bus_free() uses neither. Returns NULL on failure. */
struct bus *bus_new(struct clock *clock, struct pubsub *pubsub);
/* Accepts NULL. After bus_listen(), the loop must not run again while the store is open. */
void bus_free(struct bus *bus);

/* It blocks while the listener is given the retained messages so far. */
void bus_listen(struct bus *bus, bus_listener *listener, void *context);

/* To one node, or with 0 to all others. It may be lost. A retained one reaches later nodes too. */
bool bus_send(struct bus *bus, uint32_t node, slice message, bool is_retained);

/* This node's id. */
uint32_t bus_node(const struct bus *bus);
/* False for every node while Redis is out of reach. */
bool bus_reaches(const struct bus *bus, uint32_t node);

#endif
