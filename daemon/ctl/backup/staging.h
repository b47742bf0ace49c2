/* A directory inside the state directory, where a backup is made or unpacked. */
#ifndef CTL_BACKUP_STAGING_H
#define CTL_BACKUP_STAGING_H

#include <limits.h>

#include "base/error.h"

/* What a backup may hold: checksums, then secrets, then databases. It ends with NULL. */
extern const char *const BACKUP_FILES[];
enum { BACKUP_SUMS, BACKUP_FIRST_SECRET, BACKUP_FIRST_DATABASE = 3 };

struct draft {
    char path[PATH_MAX];
    int lock; /* shows that its maker is alive */
};

/* Also removes the drafts of commands that were killed. After success, call draft_remove(). */
bool draft_new(struct draft *draft, const char *state_dir, struct error *error);
void draft_remove(struct draft *draft);

/* Moves such secrets and databases as there are, each with the files that SQLite keeps by it. */
bool move_state_files(const char *source, const char *destination, struct error *error);

#endif
