/* Speaking to systemd. Each call does nothing if the daemon was not started by it. */
#ifndef SYSTEMD_H
#define SYSTEMD_H

#include "base/clock.h"

struct service {
    struct clock *clock;
    struct timer watchdog;
    uint64_t watchdog_interval; /* milliseconds */
};

/* Says that we are ready, and from then on feeds the watchdog from the loop. It must not move. */
void service_start(struct service *service, struct clock *clock);
void service_stop(void);

void service_begin_reload(void);
void service_end_reload(void);

#endif
