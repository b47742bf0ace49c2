/*
 * Preloaded in front of AddressSanitizer, this fails the allocations that a test asks for, in the
 * program and in all its libraries. The plan is a file that both have mapped: see injector.py.
 */
#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define CALLER __builtin_return_address(0)

struct plan {
    _Atomic uint64_t seen; /* allocations so far, which numbers them from 1 */
    _Atomic uint64_t failed;
    _Atomic uint64_t first, last; /* the numbers that may fail */
    _Atomic uint64_t one_in;      /* the share of those that do */
    _Atomic uint64_t seed;
};

/* dlsym() allocates, so the sanitizer's functions are reached by their second names. */
void *real_malloc(size_t size) __asm__("__interceptor_malloc");
void *real_calloc(size_t count, size_t size) __asm__("__interceptor_calloc");
void *real_realloc(void *old, size_t size) __asm__("__interceptor_realloc");
void *real_reallocarray(void *old, size_t count, size_t size) __asm__("__interceptor_reallocarray");
char *real_strdup(const char *text) __asm__("__interceptor_strdup");
char *real_strndup(const char *text, size_t size) __asm__("__interceptor_strndup");

static struct plan *plan;
static const char *spared_library; /* part of its file's name, or NULL */

__attribute__((constructor)) static void map_plan(void)
{
    const char *path = getenv("FAILING_MALLOC_PLAN");
    int fd = path == NULL ? -1 : open(path, O_RDWR);
    void *mapped = mmap(NULL, sizeof(*plan), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);

    if (mapped == MAP_FAILED)
        abort();
    close(fd);
    spared_library = getenv("FAILING_MALLOC_SPARES");
    plan = mapped;
}

static uint64_t scramble(uint64_t number)
{
    for (int round = 0; round < 2; round++) {
        number *= UINT64_C(0x9e3779b97f4a7c15);
        number ^= number >> 32;
    }
    return number;
}

static bool is_spared(const void *caller)
{
    Dl_info place;

    return spared_library != NULL && dladdr(caller, &place) != 0 &&
           strstr(place.dli_fname, spared_library) != NULL;
}

static bool must_fail(const void *caller)
{
    if (plan == NULL)
        return false;
    uint64_t number = ++plan->seen;
    if (number > plan->last || number < plan->first ||
        scramble(scramble(plan->seed) + number - plan->first) % plan->one_in != 0 ||
        is_spared(caller))
        return false;
    plan->failed++;
    errno = ENOMEM;
    return true;
}

void *malloc(size_t size)
{
    return must_fail(CALLER) ? NULL : real_malloc(size);
}

void *calloc(size_t count, size_t size)
{
    return must_fail(CALLER) ? NULL : real_calloc(count, size);
}

void *realloc(void *old, size_t size)
{
    return size > 0 && must_fail(CALLER) ? NULL : real_realloc(old, size);
}

void *reallocarray(void *old, size_t count, size_t size)
{
    return count > 0 && size > 0 && must_fail(CALLER) ? NULL : real_reallocarray(old, count, size);
}

char *strdup(const char *text)
{
    return must_fail(CALLER) ? NULL : real_strdup(text);
}

char *strndup(const char *text, size_t size)
{
    return must_fail(CALLER) ? NULL : real_strndup(text, size);
}
