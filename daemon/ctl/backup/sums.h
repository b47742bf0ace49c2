/* A backup's checksums, as sha256sum writes them. Neither tar nor SQLite has any for the data. */
#ifndef CTL_BACKUP_SUMS_H
#define CTL_BACKUP_SUMS_H

#include "base/error.h"

bool backup_sums_write(const char *staging, struct error *error);

/* A backup without checksums passes. Opening a database changes it, so this comes first. */
bool backup_sums_check(const char *staging, struct error *error);

#endif
