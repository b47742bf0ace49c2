/* Making sockets and setting their options. The caller owns each descriptor that is returned. */
#ifndef NET_SOCKET_H
#define NET_SOCKET_H

#include "base/address.h"
#include "base/error.h"

/* A non-blocking socket that is bound and, for a stream, listening. Returns -1 on failure. */
int socket_listen(const struct endpoint *endpoint, struct error *error);

/* Sets the options of a UDP socket that is, or will be, bound to this address. */
bool socket_prepare_datagrams(int fd, const struct address *address);

/* Sets the options that every connection has. */
bool socket_prepare_stream(int fd);

/* A non-blocking socket that is connecting along a dialed flow. Returns -1 on failure. */
int socket_dial(const struct flow *flow);

/* The address that the kernel would send from. It sends nothing. False if there is no route. */
bool socket_source_toward(const struct address *peer, struct address *source);

#endif
