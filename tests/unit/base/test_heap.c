/* When huge pages are asked for. The sanitizer has its own malloc, so sbrk() stands in for it. */
#include "support.h"

#include <inttypes.h>
#include <stdio.h>
#include <unistd.h>

#include "base/heap.h"
#include "base/table.h"

enum { MIB = 1024 * 1024, ENTRIES = 2048 };

static bool kernel_has_advice_for(const void *address)
{
    FILE *maps = fopen("/proc/self/smaps", "r");
    bool is_inside = false;
    bool is_advised = false;
    char line[512];

    assert_non_null(maps);
    while (fgets(line, sizeof(line), maps) != NULL) {
        char *rest;
        uintmax_t first = strtoumax(line, &rest, 16);

        if (*rest == '-')
            is_inside =
                first <= (uintptr_t)address && (uintptr_t)address < strtoumax(rest + 1, NULL, 16);
        else if (is_inside && strncmp(line, "VmFlags:", 8) == 0)
            is_advised = strstr(line, " hg") != NULL;
    }
    fclose(maps);
    return is_advised;
}

static const char *grow_heap(intptr_t size)
{
    const char *old_end = sbrk(size);

    assert_ptr_equal(sbrk(0), old_end + size);
    return old_end + size - 1;
}

static void fill_a_table(void)
{
    static struct table_link links[ENTRIES];
    struct table table;

    assert_true(table_init(&table));
    for (uint32_t i = 0; i < ENTRIES; i++)
        table_insert(&table, &links[i], i);
    table_release(&table);
}

static void only_a_large_heap_gets_huge_pages(void **state UNUSED)
{
    if (access("/sys/kernel/mm/transparent_hugepage", F_OK) != 0)
        skip();
    heap_configure();
    const char *early = grow_heap(MIB);
    fill_a_table();
    assert_false(kernel_has_advice_for(early));

    for (int step = 0; step < 2; step++) {
        const char *late = grow_heap((intptr_t)8 * MIB);

        fill_a_table();
        assert_true(kernel_has_advice_for(early));
        assert_true(kernel_has_advice_for(late));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {TEST(only_a_large_heap_gets_huge_pages)};

    return cmocka_run_group_tests(tests, NULL, NULL);
}
