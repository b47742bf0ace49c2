/* The daemon's life: opening its parts, serving, and closing them in the right order. */
#ifndef CORE_DAEMON_H
#define CORE_DAEMON_H

#include "config/config.h"

/* Returns true after a signal to stop, and false if it cannot start or go on. */
bool daemon_run(const struct config *config, struct error *error);

#endif
