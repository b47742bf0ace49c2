/*
 * libevent 2.1 crashes if an allocation fails inside bufferevent_openssl_socket_new() or
 * bufferevent_setwatermark(). So it gets a few blocks to fall back on.
 */
#ifndef BASE_EVENT_RESERVE_H
#define BASE_EVENT_RESERVE_H

#include <stdbool.h>

/* Only on the loop's thread. After true, the next call of either function has what it needs. */
bool event_reserve_fill(void);

#endif
