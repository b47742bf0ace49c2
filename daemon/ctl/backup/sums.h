/* A backup's checksums, as sha256sum writes them. Neither tar nor SQLite has any for the data. */
#ifndef CTL_BACKUP_SUMS_H
#define CTL_BACKUP_SUMS_H

#include "base/error.h"

bool draft_sums_write(const char *draft, struct error *error);

/* A draft without checksums passes. Opening a database changes it, so this comes first. */
bool draft_sums_check(const char *draft, struct error *error);

#endif
