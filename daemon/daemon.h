/* The daemon's life: opening its parts, serving, and closing them in the right order. */
#ifndef DAEMON_H
#define DAEMON_H

#include "config/config.h"

/*
 * Returns true after a signal to stop, and false if it cannot start or go on. A reload reads `path`
 * again, and replaces what is in `config`.
 */
bool daemon_run(struct config *config, const char *path, struct error *error);

/* Reads the files that the configuration names, and nothing more. */
bool daemon_check(const struct config *config, struct error *error);

#endif
