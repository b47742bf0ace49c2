#include "base/control_socket.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/file.h"

/* A socket's path has at most 107 bytes, so a longer one goes by the directory's descriptor. */
static int open_control(const char *state_dir, bool is_server, struct error *error)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int directory = open(state_dir, O_PATH | O_DIRECTORY | O_CLOEXEC);
    int fd = directory < 0
                 ? -1
                 : socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC | (is_server ? SOCK_NONBLOCK : 0), 0);
    bool is_open = fd >= 0;

    if ((size_t)snprintf(address.sun_path, sizeof(address.sun_path), "%s/control", state_dir) >=
        sizeof(address.sun_path))
        snprintf(address.sun_path, sizeof(address.sun_path), "/proc/self/fd/%d/control", directory);
    if (is_open && is_server)
        is_open = (unlink(address.sun_path) == 0 || errno == ENOENT) && fchmod(fd, 0600) == 0 &&
                  bind(fd, (struct sockaddr *)&address, sizeof(address)) == 0 &&
                  listen(fd, SOMAXCONN) == 0;
    else if (is_open)
        is_open = connect(fd, (struct sockaddr *)&address, sizeof(address)) == 0;
    int problem = errno;
    if (!is_open)
        error_set(error, "%s/control: %s", state_dir, strerror(problem));
    if (!is_open && fd >= 0)
        close(fd);
    if (directory >= 0)
        close(directory);
    errno = problem;
    return is_open ? fd : -1;
}

int control_socket_listen(const char *state_dir, struct error *error)
{
    return open_control(state_dir, true, error);
}

int control_socket_connect(const char *state_dir, struct error *error)
{
    return open_control(state_dir, false, error);
}

void control_socket_remove(const char *state_dir)
{
    char path[PATH_MAX];

    if (path_join(path, state_dir, "control", ""))
        unlink(path);
}
