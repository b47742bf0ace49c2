#include "store/sqlite/accounts.h"

#include <errno.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/container.h"
#include "base/file.h"

struct account_file {
    struct account_db db;
    char state_dir[PATH_MAX];
};

static void close_file(struct account_db *db)
{
    account_db_release(db);
    free(CONTAINER_OF(db, struct account_file, db));
}

static struct account_db *open_file(const struct config *config, enum account_role role,
                                    struct error *error)
{
    struct account_file *file = calloc(1, sizeof(*file));

    (void)role;
    if (file == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    /* If it does not fit, the file does not open either. */
    slice_to_string(config->state_dir, file->state_dir, sizeof(file->state_dir));
    if (account_db_init(&file->db, &ACCOUNTS_IN_SQLITE, config->state_dir.ptr,
                        ACCOUNTS_DATABASE.file_name, error))
        return &file->db;
    close_file(&file->db);
    return NULL;
}

static bool begin(struct account_db *db, struct error *error)
{
    return database_run(db->sqlite, "BEGIN IMMEDIATE", error);
}

/* A command that waits for a password holds no lock, so a restore can pass it. */
static bool commit(struct account_db *db, struct error *error)
{
    const struct account_file *file = CONTAINER_OF(db, struct account_file, db);

    return database_run(db->sqlite, "COMMIT", error) &&
           database_check_in_place(db->sqlite, file->state_dir, error);
}

static bool check_present(const struct config *config, struct error *error)
{
    char path[PATH_MAX];
    struct stat status;
    bool exists = path_join(path, config->state_dir.ptr, ACCOUNTS_DATABASE.file_name, "") &&
                  stat(path, &status) == 0;

    return (exists && status.st_size > 0) || fail(error, "there are no accounts to copy: %s: %s",
                                                  path, exists ? "it is empty" : strerror(errno));
}

const struct account_ops ACCOUNTS_IN_SQLITE = {
    .open = open_file,
    .close = close_file,
    .begin = begin,
    .commit = commit,
    .check_present = check_present,
};
