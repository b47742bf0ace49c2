/* Small steps on files. Each leaves the cause of a failure in errno. */
#ifndef BASE_FILE_H
#define BASE_FILE_H

#include <limits.h>
#include <stdbool.h>
#include <stddef.h>

/* DIRECTORY/NAME and the suffix. It touches no file. */
bool path_join(char path[PATH_MAX], const char *directory, const char *name, const char *suffix);

/* Of a file or a directory. */
bool path_sync(const char *path);

/* Writes all of the bytes and syncs them. Takes ownership of `fd`. */
bool write_and_close(int fd, const void *bytes, size_t size);

#endif
