#include "net/reading.h"

#include <event2/event.h>
#include <stdlib.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/clock.h"
#include "net/moderation.h"

struct reading {
    const struct clock *clock;
    size_t (*read_batch)(void *context);
    void *context;
    struct moderation moderation;
    struct event *readable; /* not pending while the beat runs */
    struct event *beat;
    int beat_fd; /* libevent's own timers are too coarse */
    bool is_on_beat;
};

static bool set_beat(struct reading *reading, uint32_t microseconds)
{
    const struct timespec interval = {.tv_nsec = 1000L * microseconds};

    return timerfd_settime(reading->beat_fd, 0, &(struct itimerspec){interval, interval}, NULL) ==
           0;
}

/* The new way starts before the old one stops, so that no failure leaves the socket unread. */
static void read_and_moderate(struct reading *reading)
{
    size_t count = reading->read_batch(reading->context);
    uint32_t beat_us = moderation_note_read(&reading->moderation, clock_now(reading->clock), count);
    bool wants_beat = beat_us != 0;

    if (wants_beat == reading->is_on_beat)
        return;
    if (wants_beat && set_beat(reading, beat_us)) {
        event_del(reading->readable);
        reading->is_on_beat = true;
    } else if (!wants_beat && event_add(reading->readable, NULL) == 0) {
        set_beat(reading, 0);
        reading->is_on_beat = false;
    }
}

static void on_readable(evutil_socket_t fd, short what, void *reading)
{
    (void)fd;
    (void)what;
    read_and_moderate(reading);
}

static void on_beat(evutil_socket_t fd, short what, void *reading)
{
    uint64_t beats;

    (void)what;
    if (read(fd, &beats, sizeof(beats)) == sizeof(beats))
        read_and_moderate(reading);
}

struct reading *reading_new(struct event_base *events, const struct clock *clock, int fd,
                            size_t (*read_batch)(void *context), void *context)
{
    struct reading *reading = malloc(sizeof(*reading));

    if (reading == NULL)
        return NULL;
    *reading = (struct reading){
        .clock = clock,
        .read_batch = read_batch,
        .context = context,
        .readable = event_new(events, fd, EV_READ | EV_PERSIST, on_readable, reading),
        .beat_fd = timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK),
    };
    if (reading->beat_fd >= 0)
        reading->beat = event_new(events, reading->beat_fd, EV_READ | EV_PERSIST, on_beat, reading);
    if (reading->readable != NULL && reading->beat != NULL &&
        event_add(reading->readable, NULL) == 0 && event_add(reading->beat, NULL) == 0)
        return reading;
    reading_free(reading);
    return NULL;
}

void reading_free(struct reading *reading)
{
    if (reading == NULL)
        return;
    if (reading->readable != NULL)
        event_free(reading->readable);
    if (reading->beat != NULL)
        event_free(reading->beat);
    if (reading->beat_fd >= 0)
        close(reading->beat_fd);
    free(reading);
}
