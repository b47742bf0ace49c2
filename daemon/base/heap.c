#include "base/heap.h"

#include <malloc.h>
#include <stdint.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    LARGE = 4 * 1024 * 1024,
    /* A huge page must lie wholly inside the heap at its first use. The rest is only addresses. */
    GROWTH_STEP = 32 * 1024 * 1024,
};

static char *start;

void heap_configure(void)
{
    uintptr_t page = (uintptr_t)sysconf(_SC_PAGESIZE);

    /* Or glibc would merge small freed blocks late, and after a mass expiry in one long pause. */
    mallopt(M_MXFAST, 0);
    /* Or what threads allocate, such as the accounts, would be outside the heap that we know. */
    mallopt(M_ARENA_MAX, 1);
    start = sbrk(0);
    start -= (uintptr_t)start % page;
}

void heap_prefer_huge_pages(void)
{
    if (start == NULL)
        return;
    ptrdiff_t size = (char *)sbrk(0) - start;
    if (size >= LARGE && madvise(start, (size_t)size, MADV_HUGEPAGE) == 0)
        mallopt(M_TOP_PAD, GROWTH_STEP);
}

size_t heap_bytes_in_use(void)
{
    const struct mallinfo2 heap = mallinfo2();

    return heap.uordblks + heap.hblkhd;
}
