#include "ctl/import/asterisk_line.h"

#include "ctl/import/text_file.h"

slice asterisk_trim(slice text)
{
    while (text.len > 0 && (uint8_t)text.ptr[0] <= ' ')
        text = slice_skip(text, 1);
    while (text.len > 0 && (uint8_t)text.ptr[text.len - 1] <= ' ')
        text.len--;
    return text;
}

bool take_prefix(slice *text, slice prefix)
{
    bool has_prefix = slice_starts_with(*text, prefix);

    *text = slice_skip(*text, has_prefix ? prefix.len : 0);
    return has_prefix;
}

bool take_suffix(slice *text, slice suffix)
{
    bool has_suffix = text->ptr != NULL && text->len >= suffix.len &&
                      slice_equal(slice_skip(*text, text->len - suffix.len), suffix);

    text->len -= has_suffix ? suffix.len : 0;
    return has_suffix;
}

/* Blocks from `;--` to `--;` nest, but `;---` starts none. */
bool asterisk_strip_comments(slice rest, size_t *depth, struct writer *out)
{
    rest = skip_byte_order_mark(rest);
    while (rest.len > 0) {
        bool has_semicolon = slice_contains(rest, ';');
        slice part = slice_split(&rest, ';');
        bool is_escaped = has_semicolon && take_suffix(&part, SLICE("\\"));

        if (*depth == 0) {
            write_slice(out, part);
            write_slice(out, is_escaped ? SLICE(";") : SLICE(""));
        }
        if (!has_semicolon || is_escaped)
            continue;
        if (!slice_starts_with(rest, SLICE("---")) && take_prefix(&rest, SLICE("--")))
            ++*depth;
        else if (*depth == 0)
            return !take_suffix(&part, SLICE("--"));
        else if (take_suffix(&part, SLICE("--")))
            --*depth;
    }
    return true;
}

bool asterisk_take_directive(slice *text, slice name)
{
    if (!slice_equal_nocase(slice_head(*text, name.len), name) ||
        (text->len > name.len && (uint8_t)text->ptr[name.len] > ' '))
        return false;
    *text = asterisk_trim(slice_skip(*text, name.len));
    return true;
}
