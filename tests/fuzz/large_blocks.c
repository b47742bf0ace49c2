/*
 * A server's fixed tables are large and mostly untouched, and AddressSanitizer would spend most of
 * each input marking them. The linker's --wrap sends them here, where a guard page follows each.
 * LeakSanitizer is told of these and of the server's own mappings, or it would take what only they
 * point to for leaked whenever libFuzzer looks while a server is running.
 */
#include "support.h"

#include <sys/mman.h>
#include <unistd.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>
#else
#define __lsan_register_root_region(start, size) ((void)0)
#define __lsan_unregister_root_region(start, size) ((void)0)
#endif

enum { LARGE = 128 * 1024, ALIGNMENT = 16, BLOCKS_MAX = 32 };

/* The thread that makes a server also frees it. */
static _Thread_local struct block {
    void *memory; /* NULL if this place is free */
    char *mapping;
    size_t mapped;
} blocks[BLOCKS_MAX];

void *__real_calloc(size_t count, size_t size);
void __real_free(void *memory);
void *__real_pages_new(size_t size);
void __real_pages_free(void *pages, size_t size);

static struct block *block_of(const void *memory)
{
    for (size_t i = 0; i < BLOCKS_MAX; i++) {
        if (blocks[i].memory == memory)
            return &blocks[i];
    }
    return NULL;
}

void *__wrap_calloc(size_t count, size_t size)
{
    size_t total;

    if (__builtin_mul_overflow(count, size, &total) || total < LARGE)
        return __real_calloc(count, size);
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t usable = total + (0 - total) % page;
    char *mapping =
        mmap(NULL, usable + page, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    struct block *block = block_of(NULL);

    expect(block != NULL, "more than %d large blocks: is one leaking?", BLOCKS_MAX);
    assert_true(mapping != MAP_FAILED && mprotect(mapping + usable, page, PROT_NONE) == 0);
    *block =
        (struct block){mapping + (usable - total) / ALIGNMENT * ALIGNMENT, mapping, usable + page};
    __lsan_register_root_region(block->mapping, block->mapped);
    return block->memory;
}

void __wrap_free(void *memory)
{
    struct block *block = memory != NULL ? block_of(memory) : NULL;

    if (block == NULL) {
        __real_free(memory);
        return;
    }
    __lsan_unregister_root_region(block->mapping, block->mapped);
    assert_int_equal(munmap(block->mapping, block->mapped), 0);
    block->memory = NULL;
}

void *__wrap_pages_new(size_t size)
{
    void *pages = __real_pages_new(size);

    /* gcc 14's LeakSanitizer aborts on an empty region. */
    if (pages != NULL && size > 0)
        __lsan_register_root_region(pages, size);
    return pages;
}

void __wrap_pages_free(void *pages, size_t size)
{
    if (pages != NULL && size > 0)
        __lsan_unregister_root_region(pages, size);
    __real_pages_free(pages, size);
}
