/* What every unit test uses: cmocka, slices, scratch memory and repeatable randomness. */
#ifndef TESTS_SUPPORT_H
#define TESTS_SUPPORT_H

#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>
#include <stdlib.h>

#include <cmocka.h>

/* The name belongs to base/error.h. Tests fail through expect(). */
#undef fail

#include "text/writer.h"

/* For the argument that cmocka hands to every test. */
#define UNUSED __attribute__((unused))

/* A test whose scratch memory and directories are released when it ends. */
#define TEST(function) cmocka_unit_test_teardown(function, scratch_release)

/* An assertion with a printf message. Unlike cmocka's own, analysers see that it ends the test. */
#define expect(condition, ...)                                                                     \
    do {                                                                                           \
        if (!(condition)) {                                                                        \
            print_error(__VA_ARGS__);                                                              \
            print_error("\n");                                                                     \
            _fail(__FILE__, __LINE__);                                                             \
            abort();                                                                               \
        }                                                                                          \
    } while (0)

/* `expected` is a C string, or NULL for an absent slice. */
#define assert_text(actual, expected)                                                              \
    check_slice((actual), sipauth_text(expected), __FILE__, __LINE__)
#define assert_slice(actual, expected) check_slice((actual), (expected), __FILE__, __LINE__)
void check_slice(slice actual, slice expected, const char *file, int line);

bool has_text(slice s, const char *part);

/* Zeroed, and of exactly this size. Like everything below, it lasts until the test ends. */
void *scratch(size_t size);
int scratch_release(void **state);

/* To release only what was made after a certain moment. */
const struct scratch_item *scratch_mark(void);
int scratch_release_to(const struct scratch_item *mark);

/* A copy with nothing after it, not even a NUL, so that a sanitizer sees any read past the end. */
slice exact_copy(slice s);
slice exact(const char *string);

struct writer scratch_writer(size_t capacity);
const char *printed(const char *format, ...) __attribute__((format(printf, 1, 2)));
const char *repeated(const char *part, size_t count);

/* A new, empty directory. */
const char *scratch_dir(void);

slice file_read(const char *path);
void file_write(const char *path, slice content);

/* The next number below `bound` of the sequence that starts at `*seed`. */
uint32_t random_below(uint64_t *seed, uint32_t bound);

#endif
