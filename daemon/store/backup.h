/* Copying the state to a draft directory inside the state directory, and back. */
#ifndef STORE_BACKUP_H
#define STORE_BACKUP_H

#include <limits.h>

#include "base/error.h"

/* What a backup may hold. It ends with NULL. */
extern const char *const BACKUP_FILES[];

/* An empty backup of a wrong or unmounted directory must not replace a good one. */
bool backup_check_source(const char *state_dir, struct error *error);

bool backup_draft_new(const char *state_dir, char draft[PATH_MAX], struct error *error);
void backup_draft_remove(const char *draft);

/* Each database is copied as it was at one moment, even while the daemon writes. */
bool backup_take(const char *state_dir, const char *draft, struct error *error);

/* Hold the lock. Checks the whole draft first, and moves the old files to before-restore.*. */
bool backup_install(const char *state_dir, const char *draft, struct error *error);

#endif
