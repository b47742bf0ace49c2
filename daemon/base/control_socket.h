/* The control socket in the state directory, which only its owner can use. */
#ifndef BASE_CONTROL_SOCKET_H
#define BASE_CONTROL_SOCKET_H

#include "base/error.h"

/* Hold the directory's lock. Returns a descriptor to close, or -1. */
int control_socket_listen(const char *state_dir, struct error *error);
void control_socket_remove(const char *state_dir);
/* Returns a descriptor to close, or -1. errno is ECONNREFUSED or ENOENT if no daemon runs. */
int control_socket_connect(const char *state_dir, struct error *error);

#endif
