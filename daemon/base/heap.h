/* How the daemon uses glibc's malloc. docs/internals/architecture.md says what huge pages cost. */
#ifndef BASE_HEAP_H
#define BASE_HEAP_H

#include <stddef.h>

/* Call it once, before any thread starts. */
void heap_configure(void);

/*
 * Asks for huge pages once the heap is large, so that a small daemon stays small. It holds only as
 * far as the heap reaches, so call it again as that grows, from any thread. It costs a system call,
 * and does nothing without heap_configure().
 */
void heap_prefer_huge_pages(void);

size_t heap_bytes_in_use(void);

#endif
