/* Putting an unpacked backup in the place of the state. Hold the state directory's lock. */
#ifndef CTL_BACKUP_RESTORE_H
#define CTL_BACKUP_RESTORE_H

#include "base/error.h"

/*
 * Checks the whole staging directory and brings its sequence numbers up to date; the state stays as
 * it is. `warning` gets a text only if some of the present numbers cannot be read.
 */
bool restore_prepare(const char *state_dir, const char *staging, struct error *warning,
                     struct error *error);

/* Moves the old files to before-restore.*. */
bool restore_install(const char *state_dir, const char *staging, struct error *error);

#endif
