/* What sheet.c, which finds the rows, shares with sheet_cell.c, which judges their cells. */
#ifndef CTL_IMPORT_SHEET_STATE_H
#define CTL_IMPORT_SHEET_STATE_H

#include "ctl/import/sheet.h"

/* What the header's line tells. */
struct layout {
    struct csv_style style;
    column_set titled;
    bool is_aligned;     /* padded cells between bars, and a rule below the header */
    bool may_be_escaped; /* by mysql --batch or PostgreSQL's COPY */
};

struct sheet {
    const struct sheet_kind *kind;
    void *context;
    struct layout layout;
    size_t width; /* 0 until the header is read */
    size_t position[COLUMN_COUNT];
    bool pads_passwords; /* their title has spaces around it */
    size_t lookalike;    /* a line above the header that may be an account, or 0 */
    slice line;
    struct sheet_row row;
};

static inline bool is_in(column_set columns, enum column column)
{
    return (columns >> column & 1) != 0;
}

static inline bool is_padded(slice text)
{
    return slice_trim(text).len != text.len;
}

static inline bool is_quoted(slice text)
{
    return text.len >= 2 && text.ptr[0] == '"' && text.ptr[text.len - 1] == '"';
}

static inline slice inside(slice text)
{
    return slice_skip(slice_head(text, text.len - 1), 1);
}

static inline bool has_any(slice text, slice characters)
{
    for (size_t i = 0; i < text.len; i++) {
        if (slice_contains(characters, text.ptr[i]))
            return true;
    }
    return false;
}

static inline bool matches_one(slice text, const slice *patterns, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (slice_matches(text, patterns[i]))
            return true;
    }
    return false;
}

/* The length of the no-break space, zero-width space or byte-order mark that starts it, or 0. */
static inline size_t invisible_length(slice text)
{
    if (slice_starts_with(text, SLICE("\xc2\xa0")))
        return 2;
    return slice_starts_with(text, SLICE("\xe2\x80\x8b")) ||
                   slice_starts_with(text, SLICE(UTF8_BYTE_ORDER_MARK))
               ? 3
               : 0;
}

static inline bool is_null(slice text)
{
    return slice_equal(text, SLICE("NULL")) || slice_equal(text, SLICE("\\N"));
}

static inline bool may_be_dump(const struct sheet *sheet)
{
    return sheet->kind->is_dump || sheet->layout.may_be_escaped ||
           sheet->layout.style.separator == '|';
}

#endif
