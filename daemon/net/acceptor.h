/* One listening stream socket. */
#ifndef NET_ACCEPTOR_H
#define NET_ACCEPTOR_H

#include "net/connections.h"

struct acceptor;

/* Takes ownership of `fd`, even on failure, when it returns NULL. The rest must outlive it. */
struct acceptor *acceptor_new(struct event_base *events, struct clock *clock, int fd,
                              enum transport transport, struct connections *connections);
void acceptor_free(struct acceptor *acceptor);

#endif
