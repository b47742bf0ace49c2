#include "ctl/backup/staging.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/file.h"
#include "store/database.h"
#include "store/state_dir.h"

#define STAGING_TEMPLATE STAGING_PREFIX "XXXXXX"

/*
 * What may be missing goes first, so that an archive that is cut short lacks a database that
 * must be there. The nonce secret is left out, or a restore would undo its rotation.
 */
const char *const BACKUP_FILES[] = {
    "SHA256SUMS",  "route-secret", "decoy-secret", CALLS_FILE,
    "accounts.db", "bindings.db",  "sequences.db", NULL,
};

/* Left beside a restored file, the journal of an older one would be played back into it. */
static const char *const SUFFIXES[] = {"", "-wal", "-shm", "-journal"};

static bool lock(struct backup_staging *staging, int operation)
{
    staging->lock = open(staging->path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (staging->lock < 0)
        return false;
    if (flock(staging->lock, operation) == 0)
        return true;
    close(staging->lock);
    return false;
}

/* Returns whether there were any. */
static bool remove_files(const struct backup_staging *staging)
{
    char path[PATH_MAX];
    bool had_files = false;

    for (const char *const *name = BACKUP_FILES; *name != NULL; name++) {
        for (size_t i = 0; i < COUNT_OF(SUFFIXES); i++) {
            if (path_join(path, staging->path, *name, SUFFIXES[i]) && unlink(path) == 0)
                had_files = true;
        }
    }
    return had_files;
}

static void remove_if_abandoned(const char *state_dir, const char *name)
{
    struct backup_staging staging;

    if (strlen(name) != strlen(STAGING_TEMPLATE) ||
        !slice_starts_with(sipauth_text(name), SLICE(STAGING_PREFIX)) ||
        !path_join(staging.path, state_dir, name, "") || !lock(&staging, LOCK_EX | LOCK_NB))
        return;
    /* The maker of an empty one may be about to lock it. */
    if (remove_files(&staging))
        rmdir(staging.path);
    close(staging.lock);
}

static void remove_abandoned(const char *state_dir)
{
    DIR *listing = opendir(state_dir);
    const struct dirent *entry;

    if (listing == NULL)
        return;
    while ((entry = readdir(listing)) != NULL)
        remove_if_abandoned(state_dir, entry->d_name);
    closedir(listing);
}

bool backup_staging_new(struct backup_staging *staging, const char *state_dir, struct error *error)
{
    remove_abandoned(state_dir);
    return state_path(state_dir, STAGING_TEMPLATE, staging->path, error) &&
           ((mkdtemp(staging->path) != NULL && lock(staging, LOCK_EX)) ||
            fail(error, "%s: %s", state_dir, strerror(errno)));
}

void backup_staging_remove(struct backup_staging *staging)
{
    remove_files(staging);
    rmdir(staging->path);
    close(staging->lock);
}

bool move_state_files(const char *source, const char *destination, struct error *error)
{
    char from[PATH_MAX];
    char to[PATH_MAX];

    for (const char *const *name = &BACKUP_FILES[BACKUP_FIRST_SECRET]; *name != NULL; name++) {
        for (size_t i = 0; i < COUNT_OF(SUFFIXES); i++) {
            if (!path_join(from, source, *name, SUFFIXES[i]) ||
                !path_join(to, destination, *name, SUFFIXES[i]) ||
                (rename(from, to) != 0 && errno != ENOENT))
                return fail(error, "cannot move %s/%s: %s", source, *name, strerror(errno));
        }
    }
    return true;
}
