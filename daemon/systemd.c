#include "systemd.h"

#include <systemd/sd-daemon.h>

#include "base/container.h"

static void feed_watchdog(struct timer *timer)
{
    struct service *service = CONTAINER_OF(timer, struct service, watchdog);

    sd_notify(0, "WATCHDOG=1");
    timer_start(service->clock, timer, service->watchdog_interval);
}

void service_start(struct service *service, struct clock *clock)
{
    uint64_t microseconds;

    *service = (struct service){.clock = clock, .watchdog.fire = feed_watchdog};
    sd_notify(0, "READY=1");
    if (sd_watchdog_enabled(0, &microseconds) <= 0)
        return;
    service->watchdog_interval = microseconds / 1000 / 3 + 1;
    feed_watchdog(&service->watchdog);
}

/* The watchdog is fed until the end, since finishing what is in flight may take a moment. */
void service_stop(void)
{
    sd_notify(0, "STOPPING=1");
}

void service_begin_reload(void)
{
    sd_notify(0, "RELOADING=1");
}

void service_end_reload(void)
{
    sd_notify(0, "READY=1");
}
