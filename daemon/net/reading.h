/* Calls a function when a socket has datagrams: at once, or on a beat while that pays. */
#ifndef NET_READING_H
#define NET_READING_H

#include <stddef.h>

struct clock;
struct event_base;
struct reading;

/*
 * `read_batch` reads at most RECEIVE_BATCH_MAX datagrams, and returns how many. `fd` stays the
 * caller's, and `clock` must outlive it. Returns NULL on failure.
 */
struct reading *reading_new(struct event_base *events, const struct clock *clock, int fd,
                            size_t (*read_batch)(void *context), void *context);
/* Accepts NULL. */
void reading_free(struct reading *reading);

#endif
