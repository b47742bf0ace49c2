#ifndef NET_SOCKET_H
#define NET_SOCKET_H

#include "base/address.h"
#include "base/error.h"

/* A non-blocking socket that is bound and, for a stream, listening. Returns -1 on failure. */
int socket_listen(const struct endpoint *endpoint, struct error *error);

bool socket_option(int fd, int level, int name, int value);

#endif
