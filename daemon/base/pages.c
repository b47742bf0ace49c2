#include "base/pages.h"

#include <sys/mman.h>
#include <unistd.h>

static size_t page_size(void)
{
    return (size_t)sysconf(_SC_PAGESIZE);
}

void *pages_new(size_t size)
{
    void *pages = mmap(NULL, size + page_size(), PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

    if (pages == MAP_FAILED)
        return NULL;
    if (mprotect(pages, size, PROT_READ | PROT_WRITE) == 0)
        return pages;
    pages_free(pages, size);
    return NULL;
}

void pages_free(void *pages, size_t size)
{
    if (pages != NULL)
        munmap(pages, size + page_size());
}
