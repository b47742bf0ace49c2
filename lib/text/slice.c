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

bool slice_to_number(slice s, uint64_t *number)
{
    enum { DIGITS_THAT_FIT = 19 };
    uint64_t value = 0;

    for (size_t i = 0; i < s.len; i++) {
        if (!ascii_is_digit(s.ptr[i]))
            return false;
        uint64_t digit = (uint64_t)(s.ptr[i] - '0');
        bool fits = i < DIGITS_THAT_FIT || value <= (UINT64_MAX - digit) / 10;
        value = fits ? 10 * value + digit : UINT64_MAX;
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
