#include "base/file.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <unistd.h>

bool path_join(char path[PATH_MAX], const char *directory, const char *name, const char *suffix)
{
    errno = ENAMETOOLONG;
    return snprintf(path, PATH_MAX, "%s/%s%s", directory, name, suffix) < PATH_MAX;
}

bool path_sync(const char *path)
{
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    bool is_synced = fd >= 0 && fsync(fd) == 0;

    if (fd >= 0)
        close(fd);
    return is_synced;
}

bool write_and_close(int fd, const void *bytes, size_t size)
{
    errno = ENOSPC; /* a short write sets none */
    bool is_written = write(fd, bytes, size) == (ssize_t)size && fsync(fd) == 0;

    close(fd);
    return is_written;
}
