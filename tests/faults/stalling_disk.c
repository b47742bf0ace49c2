/* Preloaded, this holds up SQLite's writes for as long as the file $STALLING_DISK_FLAG exists. */
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { POLL_US = 5000 };

ssize_t pwrite64(int fd, const void *bytes, size_t size, off64_t offset)
{
    const char *flag = getenv("STALLING_DISK_FLAG");

    while (flag != NULL && access(flag, F_OK) == 0)
        usleep(POLL_US);
    return syscall(SYS_pwrite64, fd, bytes, size, offset);
}
