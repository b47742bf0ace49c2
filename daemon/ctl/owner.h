/* Under sudo, acting as the owner of the state directory, so that the service can open what we
 * make. */
#ifndef CTL_OWNER_H
#define CTL_OWNER_H

#include "base/error.h"

/*
 * Does nothing unless we are root and the directory is someone else's. Without `may_return`, root
 * is given up for good.
 */
bool owner_become(const char *state_dir, bool may_return, struct error *error);

/* Files that the caller names are used between these two, with the caller's rights. Both keep
 * errno. */
void owner_leave(void);
void owner_resume(void);

#endif
