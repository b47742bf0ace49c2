#include "ctl/owner.h"

#include <errno.h>
#include <grp.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

static bool is_borrowed;
static uid_t owner_uid;
static gid_t owner_gid;

bool owner_become(const char *state_dir, bool may_return, struct error *error)
{
    struct stat status;

    if (geteuid() != 0 || stat(state_dir, &status) != 0 || status.st_uid == 0)
        return true;
    uid_t kept_uid = may_return ? 0 : status.st_uid;
    gid_t kept_gid = may_return ? getgid() : status.st_gid;
    if (setgroups(0, NULL) != 0 || setresgid(kept_gid, status.st_gid, kept_gid) != 0 ||
        setresuid(kept_uid, status.st_uid, kept_uid) != 0)
        return fail(error, "cannot act as the owner of %s: %s", state_dir, strerror(errno));
    is_borrowed = may_return;
    owner_uid = status.st_uid;
    owner_gid = status.st_gid;
    return true;
}

/* To go on under the wrong identity is worse than any error. */
void owner_leave(void)
{
    int problem = errno;

    if (is_borrowed && (seteuid(0) != 0 || setegid(getgid()) != 0))
        abort();
    errno = problem;
}

void owner_resume(void)
{
    int problem = errno;

    if (is_borrowed && (setegid(owner_gid) != 0 || seteuid(owner_uid) != 0))
        abort();
    errno = problem;
}
