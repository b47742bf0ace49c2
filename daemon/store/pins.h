/* Storing algorithm pins, on a thread. No request waits for it, so an import holds up none. */
#ifndef STORE_PINS_H
#define STORE_PINS_H

#include "base/clock.h"
#include "config/config.h"
#include "store/account.h"

struct event_base;
struct pins;

/* Returns NULL on failure. */
struct pins *pins_open(const struct config *config, struct event_base *events, struct clock *clock,
                       struct error *error);
/* Pins that are still waiting are lost, until their accounts next get in. */
void pins_close(struct pins *pins);

/* False if the queue is full. */
bool pins_add(struct pins *pins, const struct account *account, enum sipauth_algorithm algorithm);
bool pins_are_idle(const struct pins *pins);

#endif
