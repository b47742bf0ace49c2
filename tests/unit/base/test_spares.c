/* Built with reuse on, as in a release. The sanitizer still checks each block's size and end. */
#include "support.h"

#include "base/spares.h"

enum { SIZE = 100 };

static struct spares spares = {.size = SIZE};

static void a_small_block_can_be_reused_at_the_full_size(void **state UNUSED)
{
    char *small = spares_take(&spares, 1);

    spares_give(&spares, small, 1);
    char *full = spares_take(&spares, SIZE);
    assert_ptr_equal(full, small);
    memset(full, 1, SIZE);
    char *other = spares_take(&spares, SIZE);
    assert_ptr_not_equal(other, full);
    spares_give(&spares, full, SIZE);
    spares_give(&spares, other, SIZE);
}

static void larger_blocks_and_null_are_not_kept(void **state UNUSED)
{
    spares_give(&spares, spares_take(&spares, SIZE), SIZE);
    size_t count = spares.count;
    char *large = spares_take(&spares, SIZE + 1);

    memset(large, 1, SIZE + 1);
    spares_give(&spares, large, SIZE + 1);
    spares_give(&spares, NULL, SIZE);
    assert_int_equal(spares.count, count);
}

static void at_most_256_are_kept(void **state UNUSED)
{
    void *blocks[300];

    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        blocks[i] = spares_take(&spares, SIZE);
    for (size_t i = 0; i < COUNT_OF(blocks); i++)
        spares_give(&spares, blocks[i], SIZE);
    assert_int_equal(spares.count, 256);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        TEST(a_small_block_can_be_reused_at_the_full_size),
        TEST(larger_blocks_and_null_are_not_kept),
        TEST(at_most_256_are_kept),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
