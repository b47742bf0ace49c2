/* Copying the state to a staging directory, and checking that a daemon could start from it. */
#ifndef CTL_BACKUP_BACKUP_H
#define CTL_BACKUP_BACKUP_H

#include "store/database.h"

/* Each database is copied as it was at one moment, even while the daemon writes. */
bool backup_take(const char *state_dir, const char *staging, struct error *error);
bool backup_take_database(const char *state_dir, const struct database_kind *kind,
                          const char *staging, struct error *error);

/* Also migrates the staged databases. */
bool backup_check(const char *staging, struct error *error);

#endif
