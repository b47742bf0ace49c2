/* The state directory and the plain files in it. Everything made here is for the owner only. */
#ifndef STORE_STATE_DIR_H
#define STORE_STATE_DIR_H

#include <limits.h>
#include <stddef.h>
#include <stdint.h>

#include "base/error.h"

/* Makes the directory if it is missing, and gives the path of a file in it. */
bool state_path(const char *state_dir, const char *name, char path[PATH_MAX], struct error *error);

/* Makes an empty file, or takes other users' access from one that exists. */
bool state_file_prepare(const char *path, struct error *error);

/* Claims the directory for one daemon. Returns a descriptor to close at the end, or -1. */
int state_dir_lock(const char *state_dir, struct error *error);

/* Reads a random secret, making it on first use. Hold the lock. */
bool state_secret(const char *state_dir, const char *name, void *secret, size_t size,
                  struct error *error);

/* Replaces such a secret with a new one, which it also gives. A crash leaves the old or the new. */
bool state_secret_renew(const char *state_dir, const char *name, void *secret, size_t size,
                        struct error *error);

/* A file of one number, which is 0 while there is none. */
bool state_number_read(const char *state_dir, const char *name, uint64_t *number,
                       struct error *error);
bool state_number_write(const char *state_dir, const char *name, uint64_t number,
                        struct error *error);

#endif
