#include "systemd.h"

#include <systemd/sd-daemon.h>

#include "base/container.h"

static void feed_watchdog(struct timer *timer)
{
    struct systemd *systemd = CONTAINER_OF(timer, struct systemd, watchdog);

    sd_notify(0, "WATCHDOG=1");
    timer_start(systemd->clock, timer, systemd->watchdog_interval);
}

void systemd_start(struct systemd *systemd, struct clock *clock)
{
    uint64_t microseconds;

    *systemd = (struct systemd){.clock = clock, .watchdog.fire = feed_watchdog};
    sd_notify(0, "READY=1");
    if (sd_watchdog_enabled(0, &microseconds) <= 0)
        return;
    systemd->watchdog_interval = microseconds / 1000 / 3 + 1;
    feed_watchdog(&systemd->watchdog);
}

/* The watchdog is fed until the end, since finishing what is in flight may take a moment. */
void systemd_stop(void)
{
    sd_notify(0, "STOPPING=1");
}

void systemd_begin_reload(void)
{
    sd_notify(0, "RELOADING=1");
}

void systemd_end_reload(void)
{
    sd_notify(0, "READY=1");
}
