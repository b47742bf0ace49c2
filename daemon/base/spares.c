#include "base/spares.h"

#include <stdbool.h>
#include <stdlib.h>

/* Never under AddressSanitizer, so that it sees the exact end and any use after release. */
static bool is_reused(const struct spares *spares, size_t size)
{
#ifdef __SANITIZE_ADDRESS__
    (void)spares;
    (void)size;
    return false;
#else
    return size <= spares->size;
#endif
}

void *spares_take(struct spares *spares, size_t size)
{
    if (!is_reused(spares, size))
        return malloc(size);
    return spares->count > 0 ? spares->blocks[--spares->count] : malloc(spares->size);
}

void spares_give(struct spares *spares, void *block, size_t size)
{
    if (block != NULL && is_reused(spares, size) && spares->count < SPARES_MAX)
        spares->blocks[spares->count++] = block;
    else
        free(block);
}
