/* Speaking to systemd. Each call does nothing if the daemon was not started by it. */
#ifndef SYSTEMD_H
#define SYSTEMD_H

#include "base/clock.h"

struct systemd {
    struct clock *clock;
    struct timer watchdog;
    uint64_t watchdog_interval; /* milliseconds */
};

/* Says that we are ready, and from then on feeds the watchdog from the loop. It must not move. */
void systemd_start(struct systemd *systemd, struct clock *clock);
void systemd_stop(void);

void systemd_begin_reload(void);
void systemd_end_reload(void);

#endif
