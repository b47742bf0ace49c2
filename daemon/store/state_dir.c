#include "store/state_dir.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "base/random.h"
#include "text/reader.h"
#include "text/writer.h"

static bool fail_on(const char *path, struct error *error)
{
    return fail(error, "%s: %s", path, strerror(errno));
}

bool state_path(const char *state_dir, const char *name, char path[PATH_MAX], struct error *error)
{
    size_t directory_length = strlen(state_dir);

    if (snprintf(path, PATH_MAX, "%s/%s", state_dir, name) >= PATH_MAX)
        return fail(error, "%s: the path is too long", state_dir);
    while (directory_length > 1 && state_dir[directory_length - 1] == '/')
        directory_length--;
    for (size_t end = 1; end <= directory_length; end++) {
        if (path[end] != '/')
            continue;
        path[end] = '\0';
        if (mkdir(path, end == directory_length ? 0700 : 0755) != 0 && errno != EEXIST)
            return fail(error, "cannot make the state directory %s: %s", path, strerror(errno));
        path[end] = '/';
    }
    return true;
}

/* It never opens a file that exists: closing that would drop SQLite's locks on it. */
bool state_file_prepare(const char *path, struct error *error)
{
    int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    struct stat status;

    if (fd >= 0)
        return close(fd) == 0 || fail_on(path, error);
    if (errno != EEXIST || stat(path, &status) != 0)
        return fail_on(path, error);
    if (!S_ISREG(status.st_mode))
        return fail(error, "%s: not a regular file", path);
    return (status.st_mode & 0077) == 0 || chmod(path, 0600) == 0 || fail_on(path, error);
}

int state_dir_lock(const char *state_dir, struct error *error)
{
    char path[PATH_MAX];

    if (!state_path(state_dir, "lock", path, error))
        return -1;
    int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    if (fd >= 0 && flock(fd, LOCK_EX | LOCK_NB) == 0)
        return fd;
    if (errno == EWOULDBLOCK)
        error_set(error, "%s is in use by another sipauthd", state_dir);
    else
        fail_on(path, error);
    if (fd >= 0)
        close(fd);
    return -1;
}

/* By rename, so that a crash leaves the whole file or none. */
static bool write_and_rename(const char *state_dir, const char *name, const void *bytes,
                             size_t size, struct error *error)
{
    char path[PATH_MAX];
    char temporary[PATH_MAX];

    if (!state_path(state_dir, name, path, error) ||
        !state_path(state_dir, "secret.new", temporary, error))
        return false;
    int fd = open(temporary, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW | O_CLOEXEC, 0600);
    if (fd < 0)
        return fail_on(temporary, error);
    return (write_and_close(fd, bytes, size) && rename(temporary, path) == 0) ||
           fail_on(path, error);
}

/* The lock is over secret.new. Without the last sync, a power cut could undo the rename. */
static bool replace_file(const char *state_dir, const char *name, const void *bytes, size_t size,
                         struct error *error)
{
    int directory = open(state_dir, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    if (directory < 0)
        return fail_on(state_dir, error);
    bool is_replaced = (flock(directory, LOCK_EX) == 0 || fail_on(state_dir, error)) &&
                       write_and_rename(state_dir, name, bytes, size, error) &&
                       (fsync(directory) == 0 || fail_on(state_dir, error));
    close(directory);
    return is_replaced;
}

bool state_secret_renew(const char *state_dir, const char *name, void *secret, size_t size,
                        struct error *error)
{
    return (random_system(secret, size) || fail(error, "OpenSSL has no random numbers")) &&
           replace_file(state_dir, name, secret, size, error);
}

bool state_number_write(const char *state_dir, const char *name, uint64_t number,
                        struct error *error)
{
    char bytes[sizeof(number)];

    write_big_endian(&WRITER_ON(bytes), number, sizeof(bytes));
    return replace_file(state_dir, name, bytes, sizeof(bytes), error);
}

bool state_number_read(const char *state_dir, const char *name, uint64_t *number,
                       struct error *error)
{
    uint8_t bytes[sizeof(*number)] = {0};
    char path[PATH_MAX];
    bool is_read =
        state_path(state_dir, name, path, error) &&
        (access(path, F_OK) != 0 || state_secret(state_dir, name, bytes, sizeof(bytes), error));

    *number = big_endian_at(bytes, sizeof(bytes));
    return is_read;
}

bool state_secret(const char *state_dir, const char *name, void *secret, size_t size,
                  struct error *error)
{
    char path[PATH_MAX];
    char extra;

    if (!state_path(state_dir, name, path, error))
        return false;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    if (fd < 0)
        return errno == ENOENT ? state_secret_renew(state_dir, name, secret, size, error)
                               : fail_on(path, error);
    bool whole = read(fd, secret, size) == (ssize_t)size && read(fd, &extra, 1) == 0;
    close(fd);
    if (!whole)
        return fail(error, "%s is damaged: it must have %zu bytes. Remove it to get a new one",
                    path, size);
    return state_file_prepare(path, error);
}
