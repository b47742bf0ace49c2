/* The owner of all stream connections: finding one, dialing, and making room among too many. */
#ifndef NET_CONNECTIONS_H
#define NET_CONNECTIONS_H

#include "base/clock.h"
#include "config/config.h"
#include "net/ports.h"

struct event_base;
struct certificates;
struct connections;

/* The arguments must outlive the result. Returns NULL on failure. */
struct connections *connections_new(struct event_base *events, struct clock *clock,
                                    const struct config *config, struct certificates **certificates,
                                    size_t capacity, const struct receiver *receiver);
void connections_free(struct connections *all);

size_t connections_count(const struct connections *all);

/* Takes ownership of an accepted socket, and closes it if there is no room. */
void connections_adopt(struct connections *all, int fd, const struct flow *flow);

/* Closes the oldest connection that is not being kept open. False if there is none. */
bool connections_evict(struct connections *all);

/* As in struct sender. */
bool connections_has(struct connections *all, const struct flow *flow);
bool connections_send(struct connections *all, const struct flow *flow, slice bytes);
void connections_keep_open(struct connections *all, const struct flow *flow, uint64_t owner,
                           uint32_t seconds);

#endif
