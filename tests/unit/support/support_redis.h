/* A redis-server of the test's own, on loopback. */
#ifndef TESTS_SUPPORT_REDIS_H
#define TESTS_SUPPORT_REDIS_H

#include <sys/types.h>

/* Returns once it listens, and gives its port. End it with child_kill(). */
pid_t redis_start(unsigned *port);

#endif
