#include "base/suggest.h"

#include "text/slice.h"

enum { COMPARED_MAX = 48 };

static size_t smaller(size_t a, size_t b)
{
    return a < b ? a : b;
}

/* Levenshtein's distance, ignoring case, one row at a time. */
static size_t edit_distance(slice a, slice b)
{
    size_t row[COMPARED_MAX + 1];

    for (size_t j = 0; j <= b.len; j++)
        row[j] = j;
    for (size_t i = 0; i < a.len; i++) {
        size_t diagonal = row[0]++;

        for (size_t j = 0; j < b.len; j++) {
            size_t replaced = diagonal + (ascii_lower(a.ptr[i]) != ascii_lower(b.ptr[j]));

            diagonal = row[j + 1];
            row[j + 1] = smaller(replaced, smaller(row[j], diagonal) + 1);
        }
    }
    return row[b.len];
}

void suggestion_offer(struct suggestion *suggestion, const char *word)
{
    size_t distance = edit_distance(slice_head(sipauth_text(suggestion->typed), COMPARED_MAX),
                                    slice_head(sipauth_text(word), COMPARED_MAX));

    if (suggestion->best == NULL || distance < suggestion->distance) {
        suggestion->best = word;
        suggestion->distance = distance;
    }
}
