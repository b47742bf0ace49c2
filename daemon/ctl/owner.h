/* Under sudo, acting as the state directory's owner, so that the daemon can open what we make. */
#ifndef CTL_OWNER_H
#define CTL_OWNER_H

#include "base/error.h"

/*
 * Does nothing unless we are root and the directory is someone else's. Without `may_return`, root
 * is given up for good.
 */
bool owner_become(const char *state_dir, bool may_return, struct error *error);

/* Between these two we have the caller's rights, for files that it names. Both keep errno. */
void owner_leave(void);
void owner_resume(void);

#endif
