/*
 * A target is one fuzz_NAME.c. It links with libfuzzer.c to search, or with replay.c to be an
 * ordinary test. Its starting inputs are in inputs/NAME, and those that once failed in
 * findings/NAME.
 */
#ifndef TESTS_FUZZ_H
#define TESTS_FUZZ_H

#include "support.h"

struct fuzz_target {
    /*
     * Asserts what must hold for any input, and returns whether the code under test took this one
     * rather than refusing it. The scratch memory that it uses is released after it.
     */
    bool (*check)(slice input);
    /* Either may be NULL. What `start` puts in scratch memory lasts until `stop`. */
    void (*start)(void);
    void (*stop)(void);
};

extern const struct fuzz_target TARGET;

static inline bool fuzz_check(slice input)
{
    const struct scratch_item *mark = scratch_mark();
    bool is_taken = TARGET.check(exact_copy(input));

    assert_int_equal(scratch_release_to(mark), 0);
    return is_taken;
}

/* Consumes one byte, to pick one of `count` things. The digit 0 picks the first. */
static inline size_t take_choice(slice *input, size_t count)
{
    size_t byte = input->len > 0 ? (uint8_t)(input->ptr[0] - '0') : 0;

    *input = slice_skip(*input, 1);
    return byte % count;
}

static inline bool is_inside(slice whole, slice part)
{
    uintptr_t offset = (uintptr_t)part.ptr - (uintptr_t)whole.ptr;

    return part.ptr == NULL ? part.len == 0 : offset <= whole.len && part.len <= whole.len - offset;
}

static inline void check_inside(slice whole, const slice *parts, size_t count)
{
    for (size_t i = 0; i < count; i++)
        expect(is_inside(whole, parts[i]), "part %zu lies outside what was parsed", i);
}

#define assert_inside(whole, ...)                                                                  \
    check_inside(whole, (slice[]){__VA_ARGS__}, COUNT_OF(((slice[]){__VA_ARGS__})))

#endif
