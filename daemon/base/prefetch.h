/*
 * A read from main memory takes as long as a digest does. So the request path asks early for what
 * it will need from a large table, and for a whole batch at once, since such reads overlap only
 * when they are close together. These are only hints, and change no result.
 */
#ifndef BASE_PREFETCH_H
#define BASE_PREFETCH_H

#include <stddef.h>

enum { CACHE_LINE = 64 };

/* Any address will do, even NULL. */
static inline void prefetch_line(const void *address)
{
    __builtin_prefetch(address);
    /* Without a side effect, GCC drops each call of a function that only prefetches. */
    __asm__ volatile("");
}

/* `size` is not 0. */
static inline void prefetch(const void *start, size_t size)
{
    const char *bytes = start;

    for (size_t offset = 0; offset < size; offset += CACHE_LINE)
        prefetch_line(bytes + offset);
    prefetch_line(bytes + size - 1);
}

#endif
