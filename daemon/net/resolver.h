/* Host names to addresses, on the loop and without blocking it. */
#ifndef NET_RESOLVER_H
#define NET_RESOLVER_H

#include "config/config.h"
#include "net/ports.h"

struct event_base;
struct resolver;

/* The arguments must outlive it. Returns NULL if memory runs out. */
struct resolver *resolver_new(struct event_base *events, const struct proxy_config *config);
/* It may turn the loop once to end lookups, so close everything else on the loop first. */
void resolver_free(struct resolver *resolver);

/* As in struct sender. The first call reads the system's files, so make it at start-up. */
void resolver_look_up(struct resolver *resolver, const char *name, name_listener *done,
                      void *context);

#endif
