#include "text/slice.h"

struct sipauth_text sipauth_text(const char *string)
{
    return (slice){string, string == NULL ? 0 : strlen(string)};
}

bool slice_equal_folded(slice a, slice b)
{
    for (size_t i = 0; i < a.len; i++) {
        if (ascii_lower(a.ptr[i]) != ascii_lower(b.ptr[i]))
            return false;
    }
    return true;
}

int slice_compare(slice a, slice b)
{
    size_t common = a.len < b.len ? a.len : b.len;
    int order = common == 0 ? 0 : memcmp(a.ptr, b.ptr, common);

    return order != 0 ? order : (a.len > b.len) - (a.len < b.len);
}

slice slice_trim(slice s)
{
    while (s.len > 0 && ascii_is_space(s.ptr[0]))
        s = slice_skip(s, 1);
    while (s.len > 0 && ascii_is_space(s.ptr[s.len - 1]))
        s.len--;
    return s;
}

slice slice_split(slice *rest, char separator)
{
    slice head = slice_head(*rest, slice_find(*rest, separator));

    *rest = slice_skip(*rest, head.len + 1);
    return head;
}

bool slice_to_number(slice s, uint64_t *number)
{
    uint64_t value = 0;

    for (size_t i = 0; i < s.len; i++) {
        if (!ascii_is_digit(s.ptr[i]))
            return false;
        uint64_t digit = (uint64_t)(s.ptr[i] - '0');
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, digit, &value))
            value = UINT64_MAX;
    }
    *number = value;
    return s.len > 0;
}

bool slice_to_string(slice s, char *string, size_t size)
{
    string[0] = '\0';
    if (s.len >= size || slice_contains(s, '\0'))
        return false;
    if (s.len > 0)
        memcpy(string, s.ptr, s.len);
    string[s.len] = '\0';
    return true;
}

/* How many bytes at the start of a non-empty `s` one pattern character stands for. */
static size_t match_one(slice s, char wanted)
{
    size_t digits = 0;

    if (wanted != '#')
        return ascii_lower(s.ptr[0]) == ascii_lower(wanted) ? 1 : 0;
    while (digits < s.len && ascii_is_digit(s.ptr[digits]))
        digits++;
    return digits;
}

/* Only the latest `*` is ever retried, so the cost cannot grow exponentially. */
bool slice_matches(slice s, slice pattern)
{
    slice retry = SLICE_ABSENT;
    slice retry_pattern = SLICE_ABSENT;

    while (s.len > 0) {
        if (pattern.len > 0 && pattern.ptr[0] == '*') {
            retry_pattern = pattern = slice_skip(pattern, 1);
            retry = s;
            continue;
        }
        size_t matched = pattern.len > 0 ? match_one(s, pattern.ptr[0]) : 0;
        if (matched > 0) {
            s = slice_skip(s, matched);
            pattern = slice_skip(pattern, 1);
        } else if (retry.ptr != NULL) {
            s = retry = slice_skip(retry, 1);
            pattern = retry_pattern;
        } else {
            return false;
        }
    }
    while (pattern.len > 0 && pattern.ptr[0] == '*')
        pattern = slice_skip(pattern, 1);
    return pattern.len == 0;
}

bool slice_lists(slice list, slice word)
{
    while (list.len > 0) {
        if (slice_equal_nocase(slice_trim(slice_split(&list, ',')), word))
            return true;
    }
    return false;
}
