/*
 * Whether a socket wakes the loop for each datagram, or is read on a beat. A wake-up costs more
 * than a request does, so with hundreds a second it pays to let a few gather, as network cards do
 * with interrupts. This is only the decision, and does no I/O.
 */
#ifndef NET_MODERATION_H
#define NET_MODERATION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { MODERATION_BEAT_MAX_US = 4000 };

/* Zero it to begin. */
struct moderation {
    uint32_t beat_us; /* 0 while it is off */
    uint64_t period_start;
    uint32_t reads; /* in this period */
    uint32_t datagrams;
    uint32_t rate_before; /* datagrams a second, when it was turned on */
    bool is_trial;        /* the first period of a beat */
    uint64_t off_until;
};

/* Call it after each read, at `now` in milliseconds. Returns the new `beat_us`. */
uint32_t moderation_note_read(struct moderation *moderation, uint64_t now, size_t datagrams);

#endif
