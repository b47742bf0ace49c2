#include "base/event_reserve.h"

#include <event2/event.h>
#include <stdlib.h>

enum { BLOCKS = 8, BLOCK_SIZE = 1024 };

static void *blocks[BLOCKS];
static size_t block_count;

static void *allocate(size_t size)
{
    void *memory = malloc(size);

    if (memory == NULL && size <= BLOCK_SIZE && block_count > 0) {
        memory = blocks[--block_count];
        blocks[block_count] = NULL;
    }
    return memory;
}

bool event_reserve_fill(void)
{
    /* This may come after libevent's first allocation, since all its memory is still malloc's. */
    event_set_mem_functions(allocate, realloc, free);
    while (block_count < BLOCKS && (blocks[block_count] = malloc(BLOCK_SIZE)) != NULL)
        block_count++;
    return block_count == BLOCKS;
}
