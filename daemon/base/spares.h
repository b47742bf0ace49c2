/*
 * Blocks of one size, kept for reuse. A batch of requests takes and frees far more of them at once
 * than malloc's fast path holds. Only for the loop's thread.
 */
#ifndef BASE_SPARES_H
#define BASE_SPARES_H

#include <stddef.h>

enum { SPARES_MAX = 256 };

/* Meant to be static, and never released. Set `size` and leave the rest zero. */
struct spares {
    size_t size;
    size_t count;
    void *blocks[SPARES_MAX];
};

/* As malloc, for any size. Only blocks of up to the spares' size are reused. */
void *spares_take(struct spares *spares, size_t size);
/* As free, with the size that it was taken with. */
void spares_give(struct spares *spares, void *block, size_t size);

#endif
