/* Files that the caller names, where `-` is standard input or output. */
#ifndef CTL_USER_FILE_H
#define CTL_USER_FILE_H

#include <limits.h>

#include "base/error.h"

/* Returns a descriptor to close, or -1. */
int user_file_open(const char *path, struct error *error);

/* A file for secrets: only its owner can read it, and it replaces an old one only when whole. */
struct private_file {
    int fd;
    const char *path;
    char temporary[PATH_MAX]; /* empty for standard output */
};

/* Refuses a terminal, and a path that exists but is no regular file. */
bool private_file_begin(struct private_file *file, const char *path, struct error *error);
/* Keeps the file if `is_whole`, and otherwise removes it and leaves the error as it is. */
bool private_file_end(struct private_file *file, bool is_whole, struct error *error);

#endif
