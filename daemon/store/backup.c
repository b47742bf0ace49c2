#include "store/backup.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "auth/mac.h"
#include "store/database.h"
#include "store/sequences.h"
#include "store/state_dir.h"

static const struct database_kind *const DATABASES[] = {&ACCOUNTS_DATABASE, &BINDINGS_DATABASE,
                                                        &SEQUENCES_DATABASE};

/* The secrets follow the databases. */
const char *const BACKUP_FILES[] = {
    "accounts.db", "bindings.db", "sequences.db", "secret", "route-secret", "decoy-secret", NULL};

static const char *const SUFFIXES[] = {"", "-wal", "-shm"};

static bool join(char path[PATH_MAX], const char *directory, const char *name, const char *suffix)
{
    errno = ENAMETOOLONG;
    return snprintf(path, PATH_MAX, "%s/%s%s", directory, name, suffix) < PATH_MAX;
}

bool backup_draft_new(const char *state_dir, char draft[PATH_MAX], struct error *error)
{
    return state_path(state_dir, "draft.XXXXXX", draft, error) &&
           (mkdtemp(draft) != NULL || fail(error, "%s: %s", state_dir, strerror(errno)));
}

void backup_draft_remove(const char *draft)
{
    char path[PATH_MAX];

    for (const char *const *name = BACKUP_FILES; *name != NULL; name++) {
        for (size_t i = 0; i < COUNT_OF(SUFFIXES); i++) {
            if (join(path, draft, *name, SUFFIXES[i]))
                unlink(path);
        }
    }
    rmdir(draft);
}

static bool copy_database(const char *state_dir, const struct database_kind *kind,
                          const char *draft, struct error *error)
{
    char path[PATH_MAX];
    sqlite3_stmt *vacuum = NULL;
    sqlite3 *db = database_open(state_dir, kind, error);
    bool is_copied = db != NULL && state_path(draft, kind->file_name, path, error) &&
                     database_prepare(db, "VACUUM INTO ?", &vacuum, error) &&
                     sqlite3_bind_text(vacuum, 1, path, -1, SQLITE_STATIC) == SQLITE_OK &&
                     database_step(vacuum, error);

    sqlite3_finalize(vacuum);
    sqlite3_close(db);
    return is_copied;
}

/* A secret is only ever replaced, never changed, so a link to it is a copy. */
bool backup_take(const char *state_dir, const char *draft, struct error *error)
{
    char from[PATH_MAX];
    char to[PATH_MAX];

    for (size_t i = 0; i < COUNT_OF(DATABASES); i++) {
        if (!copy_database(state_dir, DATABASES[i], draft, error))
            return false;
    }
    for (const char *const *name = BACKUP_FILES + COUNT_OF(DATABASES); *name != NULL; name++) {
        if (!join(from, state_dir, *name, "") || !join(to, draft, *name, "") ||
            (link(from, to) != 0 && errno != ENOENT))
            return fail(error, "%s/%s: %s", state_dir, *name, strerror(errno));
    }
    return true;
}

static bool check_draft(const char *draft, struct error *error)
{
    char path[PATH_MAX];
    struct stat status;

    for (size_t i = 0; BACKUP_FILES[i] != NULL; i++) {
        bool exists = join(path, draft, BACKUP_FILES[i], "") && stat(path, &status) == 0;

        if (i >= COUNT_OF(DATABASES)) {
            if (exists && status.st_size != MAC_KEY_SIZE)
                return fail(error, "its %s is damaged", BACKUP_FILES[i]);
            continue;
        }
        if (!exists || status.st_size == 0)
            return fail(error, "it has no %s", BACKUP_FILES[i]);
        sqlite3 *db = database_open(draft, DATABASES[i], error);
        bool is_sound = db != NULL && database_check(db, error);
        sqlite3_close(db);
        if (!is_sound)
            return false;
    }
    return true;
}

static bool move_files(const char *source, const char *destination, struct error *error)
{
    char from[PATH_MAX];
    char to[PATH_MAX];

    for (const char *const *name = BACKUP_FILES; *name != NULL; name++) {
        for (size_t i = 0; i < COUNT_OF(SUFFIXES); i++) {
            if (!join(from, source, *name, SUFFIXES[i]) ||
                !join(to, destination, *name, SUFFIXES[i]) ||
                (rename(from, to) != 0 && errno != ENOENT))
                return fail(error, "cannot move %s/%s: %s", source, *name, strerror(errno));
        }
    }
    return true;
}

static bool sync_directory(const char *path, struct error *error)
{
    int fd = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    bool is_synced = (fd >= 0 && fsync(fd) == 0) || fail(error, "%s: %s", path, strerror(errno));

    if (fd >= 0)
        close(fd);
    return is_synced;
}

bool backup_install(const char *state_dir, const char *draft, struct error *error)
{
    char aside[PATH_MAX];

    if (!check_draft(draft, error) || !sequences_catch_up(draft, state_dir, error))
        return fail(error, "the backup is not usable, and nothing has changed: %s", error->text);
    if (!state_path(state_dir, "before-restore", aside, error))
        return false;
    backup_draft_remove(aside);
    if (mkdir(aside, 0700) != 0 && errno != EEXIST)
        return fail(error, "%s: %s", aside, strerror(errno));
    return move_files(state_dir, aside, error) && move_files(draft, state_dir, error) &&
           sync_directory(state_dir, error);
}
