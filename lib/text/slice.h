/* Comparing and cutting borrowed bytes. Nothing here allocates, or depends on the locale. */
#ifndef TEXT_SLICE_H
#define TEXT_SLICE_H

#include <stdbool.h>
#include <stdint.h>
#include <string.h>

#include "sipauth/text.h"

typedef struct sipauth_text slice;

/* SLICE_INIT is for static tables, SLICE for expressions. Both take only a literal. */
/* clang-format off */
#define SLICE_INIT(literal) {"" literal, sizeof(literal) - 1}
/* clang-format on */
#define SLICE(literal) ((slice)SLICE_INIT(literal))
#define SLICE_ABSENT ((slice){NULL, 0})

/* For what shrinks to a few instructions once an argument is known, which GCC does not foresee. */
#define ALWAYS_INLINE static inline __attribute__((always_inline))

/* For an entry point whose many small helpers run for each message: it gets a copy of them all. */
#define FLATTENED __attribute__((flatten))

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

ALWAYS_INLINE char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c);
}

ALWAYS_INLINE bool ascii_is_digit(char c)
{
    return c >= '0' && c <= '9';
}

ALWAYS_INLINE bool ascii_is_alpha(char c)
{
    return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z';
}

ALWAYS_INLINE bool ascii_is_space(char c)
{
    return (unsigned char)c <= ' ' && (c == ' ' || c == '\t' || c == '\r' || c == '\n');
}

ALWAYS_INLINE slice slice_between(const char *start, const char *end)
{
    return (slice){start, (size_t)(end - start)};
}

/* At most the first `count` bytes. */
ALWAYS_INLINE slice slice_head(slice s, size_t count)
{
    return (slice){s.ptr, count < s.len ? count : s.len};
}

/* What follows the first `count` bytes, if anything. */
ALWAYS_INLINE slice slice_skip(slice s, size_t count)
{
    if (count > s.len)
        count = s.len;
    return count == 0 ? s : (slice){s.ptr + count, s.len - count};
}

ALWAYS_INLINE bool slice_equal(slice a, slice b)
{
    return a.len == b.len && (a.len == 0 || memcmp(a.ptr, b.ptr, a.len) == 0);
}

/* The slow part of slice_equal_nocase(), for slices of one length. */
bool slice_equal_folded(slice a, slice b);

ALWAYS_INLINE bool slice_equal_nocase(slice a, slice b)
{
    if (a.len != b.len)
        return false;
    if (a.len > 0 && ascii_lower(a.ptr[0]) != ascii_lower(b.ptr[0]))
        return false;
    /* Names nearly always come in the usual case. */
    return slice_equal(a, b) || slice_equal_folded(a, b);
}

/* The index of the first `c`, or the length if there is none. */
ALWAYS_INLINE size_t slice_find(slice s, char c)
{
    const char *at = s.len == 0 ? NULL : memchr(s.ptr, c, s.len);

    return at == NULL ? s.len : (size_t)(at - s.ptr);
}

ALWAYS_INLINE bool slice_contains(slice s, char c)
{
    return slice_find(s, c) < s.len;
}

ALWAYS_INLINE bool slice_starts_with(slice s, slice prefix)
{
    return slice_equal(slice_head(s, prefix.len), prefix);
}

/* Copies `text` to `*space`, and moves that along. Absent stays absent. */
static inline slice slice_copy(char **space, slice text)
{
    slice copy = {*space, text.len};

    if (text.ptr == NULL)
        return text;
    memcpy(*space, text.ptr, text.len);
    *space += text.len;
    return copy;
}

/* Orders by bytes, as strcmp does. */
int slice_compare(slice a, slice b);

ALWAYS_INLINE slice slice_trim(slice s)
{
    while (s.len > 0 && ascii_is_space(s.ptr[0]))
        s = slice_skip(s, 1);
    while (s.len > 0 && ascii_is_space(s.ptr[s.len - 1]))
        s.len--;
    return s;
}

/* Returns what precedes the first `separator`, and leaves what follows it in `rest`. */
ALWAYS_INLINE slice slice_split(slice *rest, char separator)
{
    slice head = slice_head(*rest, slice_find(*rest, separator));

    *rest = slice_skip(*rest, head.len + 1);
    return head;
}

/* Whether one of the words between its commas is `word`, ignoring case. */
bool slice_lists(slice list, slice word);

/* Reads a non-empty run of digits and nothing else. Values past UINT64_MAX saturate. */
bool slice_to_number(slice s, uint64_t *number);

/* Copies into a C string of `size` bytes. Fails, leaving it empty, if that would lose anything. */
bool slice_to_string(slice s, char *string, size_t size);

/* Matches all of `s`, ignoring case: `*` is any text and `#` is a whole run of digits. */
bool slice_matches(slice s, slice pattern);

#endif
