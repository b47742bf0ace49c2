/* Unpredictable bytes. */
#ifndef BASE_RANDOM_H
#define BASE_RANDOM_H

#include <stdbool.h>
#include <stddef.h>

/* A source of unpredictable bytes. It is passed in, so that tests can repeat themselves. */
typedef bool random_source(void *bytes, size_t count);

/* OpenSSL's generator. */
bool random_system(void *bytes, size_t count);

#endif
