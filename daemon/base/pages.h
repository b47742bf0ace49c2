/*
 * Zeroed memory for a large table of fixed size. It starts on a cache line, costs only the pages
 * that get used, and has a page after it that may not be touched.
 */
#ifndef BASE_PAGES_H
#define BASE_PAGES_H

#include <stddef.h>

/* Returns NULL on failure. */
void *pages_new(size_t size);
/* With the size that it was made with. Accepts NULL. */
void pages_free(void *pages, size_t size);

#endif
