#include "store/draft.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/file.h>
#include <unistd.h>

#include "store/database.h"
#include "store/state_dir.h"

#define DRAFT_TEMPLATE DRAFT_PREFIX "XXXXXX"

/*
 * What may be missing goes first, so that an archive that is cut short lacks a database.
 * The nonce secret is left out, or a restore would undo its rotation.
 */
const char *const BACKUP_FILES[] = {
    "SHA256SUMS",  "route-secret", "decoy-secret", "accounts.db",
    "bindings.db", "sequences.db", NULL,
};

/* Left beside a restored file, the journal of an older one would be played back into it. */
static const char *const SUFFIXES[] = {"", "-wal", "-shm", "-journal"};

static bool join(char path[PATH_MAX], const char *directory, const char *name, const char *suffix)
{
    errno = ENAMETOOLONG;
    return snprintf(path, PATH_MAX, "%s/%s%s", directory, name, suffix) < PATH_MAX;
}

static bool lock(struct draft *draft)
{
    draft->lock = open(draft->path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW | O_CLOEXEC);
    if (draft->lock < 0)
        return false;
    if (flock(draft->lock, LOCK_EX | LOCK_NB) == 0)
        return true;
    close(draft->lock);
    return false;
}

static void remove_abandoned(DIR *listing, const char *state_dir)
{
    const struct dirent *entry;
    struct draft other;

    while ((entry = readdir(listing)) != NULL) {
        slice name = sipauth_text(entry->d_name);

        if (name.len == SLICE(DRAFT_TEMPLATE).len && slice_starts_with(name, SLICE(DRAFT_PREFIX)) &&
            join(other.path, state_dir, entry->d_name, "") && lock(&other))
            draft_remove(&other);
    }
}

/* The lock on the state directory covers the moment in which a new draft has none of its own. */
bool draft_new(struct draft *draft, const char *state_dir, struct error *error)
{
    if (!state_path(state_dir, DRAFT_TEMPLATE, draft->path, error))
        return false;
    DIR *listing = opendir(state_dir);
    bool is_made = listing != NULL && flock(dirfd(listing), LOCK_EX) == 0;

    if (is_made) {
        remove_abandoned(listing, state_dir);
        is_made = mkdtemp(draft->path) != NULL && lock(draft);
    }
    if (!is_made)
        error_set(error, "%s: %s", state_dir, strerror(errno));
    if (listing != NULL)
        closedir(listing);
    return is_made;
}

void draft_remove(struct draft *draft)
{
    char path[PATH_MAX];

    for (const char *const *name = BACKUP_FILES; *name != NULL; name++) {
        for (size_t i = 0; i < COUNT_OF(SUFFIXES); i++) {
            if (join(path, draft->path, *name, SUFFIXES[i]))
                unlink(path);
        }
    }
    rmdir(draft->path);
    close(draft->lock);
}

bool move_state_files(const char *source, const char *destination, struct error *error)
{
    char from[PATH_MAX];
    char to[PATH_MAX];

    for (const char *const *name = &BACKUP_FILES[BACKUP_FIRST_SECRET]; *name != NULL; name++) {
        for (size_t i = 0; i < COUNT_OF(SUFFIXES); i++) {
            if (!join(from, source, *name, SUFFIXES[i]) ||
                !join(to, destination, *name, SUFFIXES[i]) ||
                (rename(from, to) != 0 && errno != ENOENT))
                return fail(error, "cannot move %s/%s: %s", source, *name, strerror(errno));
        }
    }
    return true;
}
