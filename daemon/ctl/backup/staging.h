/* A directory inside the state directory, where a backup is made or unpacked. */
#ifndef CTL_BACKUP_STAGING_H
#define CTL_BACKUP_STAGING_H

#include <limits.h>

#include "base/error.h"

/* What a backup may hold: checksums, then secrets, then databases. It ends with NULL. */
extern const char *const BACKUP_FILES[];
enum { BACKUP_SUMS, BACKUP_FIRST_SECRET, BACKUP_FIRST_DATABASE = 3 };

struct backup_staging {
    char path[PATH_MAX];
    int lock; /* shows that its maker is alive */
};

/* Also removes those of commands that were killed. After success, remove this one. */
bool backup_staging_new(struct backup_staging *staging, const char *state_dir, struct error *error);
void backup_staging_remove(struct backup_staging *staging);

/* Moves such secrets and databases as there are, each with the files that SQLite keeps by it. */
bool move_state_files(const char *source, const char *destination, struct error *error);

#endif
