/* The control socket in the state directory, which only its owner can use. */
#ifndef BASE_CONTROL_SOCKET_H
#define BASE_CONTROL_SOCKET_H

#include "base/error.h"

/* Hold the directory's lock. Returns a descriptor to close, or -1. */
int state_control_listen(const char *state_dir, struct error *error);
void state_control_remove(const char *state_dir);
/* Returns a descriptor to close, or -1. errno is ECONNREFUSED or ENOENT if no daemon runs. */
int state_control_connect(const char *state_dir, struct error *error);

#endif
