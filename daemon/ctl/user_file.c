#include "ctl/user_file.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/file.h"
#include "ctl/owner.h"

int user_file_open(const char *path, struct error *error)
{
    owner_leave();
    int fd = strcmp(path, "-") == 0 ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                    : open(path, O_RDONLY | O_CLOEXEC | O_NOCTTY);
    owner_resume();
    if (fd < 0)
        error_set(error, "%s: %s", path, strerror(errno));
    return fd;
}

bool private_file_begin(struct private_file *file, const char *path, struct error *error)
{
    struct stat status;

    *file = (struct private_file){.fd = STDOUT_FILENO, .path = path};
    if (strcmp(path, "-") == 0)
        return !isatty(file->fd) ||
               fail(error, "the output holds secrets, and will not go to a terminal");
    if (snprintf(file->temporary, sizeof(file->temporary), "%s.XXXXXX", path) >= PATH_MAX)
        return fail(error, "%s: the path is too long", path);
    owner_leave();
    bool is_special = lstat(path, &status) == 0 && !S_ISREG(status.st_mode);
    file->fd = is_special ? -1 : mkostemp(file->temporary, O_CLOEXEC);
    owner_resume();
    return file->fd >= 0 ||
           fail(error, "%s: %s", path,
                is_special ? "not a regular file; - is standard output" : strerror(errno));
}

/* Without this a power cut could undo the rename. Not every directory can be read, or synced. */
static bool sync_directory_of(char *path)
{
    return path_sync(dirname(path)) || errno == EACCES || errno == EINVAL;
}

bool private_file_end(struct private_file *file, bool is_whole, struct error *error)
{
    if (file->temporary[0] == '\0')
        return is_whole;
    owner_leave();
    bool is_kept =
        is_whole && ((fsync(file->fd) == 0 && rename(file->temporary, file->path) == 0) ||
                     fail(error, "%s: %s", file->path, strerror(errno)));
    if (!is_kept)
        unlink(file->temporary);
    else if (!sync_directory_of(file->temporary))
        is_kept = fail(error, "%s: %s", file->path, strerror(errno));
    owner_resume();
    close(file->fd);
    return is_kept;
}
