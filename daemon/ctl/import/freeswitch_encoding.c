#include "ctl/import/freeswitch_encoding.h"

#include <iconv.h>
#include <openssl/crypto.h>

bool file_is_unicode(const struct text_source *input)
{
    struct text_source unnamed = *input;
    struct error unused;
    bool has_text;

    unnamed.encoding = NULL;
    return text_file_check(&unnamed, &has_text, &unused);
}

/* After a slash iconv takes options, such as one that silently drops what it cannot convert. */
static bool is_encoding(const char *name)
{
    iconv_t converter = iconv_open("UTF-8", name);

    if ((intptr_t)converter == -1)
        return false;
    iconv_close(converter);
    return name[0] != '\0' && strchr(name, '/') == NULL;
}

/* A declared UTF has a byte-order mark, or is the default, or is wrong. */
const char *file_declared_encoding(const struct text_source *input, char *name, size_t size)
{
    char space[256];
    struct writer sample = WRITER_ON(space);
    struct text_source unnamed = *input;

    unnamed.encoding = NULL;
    text_file_sample(&unnamed, &sample);
    slice text = slice_trim(writer_text(&sample));
    bool is_declaration = slice_starts_with(text, SLICE("<?xml"));
    text = slice_head(text, slice_find(text, '>'));
    while (text.len > 0 && !slice_matches(text, SLICE("encoding*")))
        text = slice_skip(text, 1);
    text = slice_trim(slice_skip(text, slice_find(text, '=') + 1));
    slice rest = slice_skip(text, 1);
    bool is_named = is_declaration && rest.len > 0 && !slice_matches(rest, SLICE("utf*")) &&
                    slice_to_string(slice_split(&rest, text.ptr[0]), name, size);
    OPENSSL_cleanse(space, sizeof(space));
    return is_named && is_encoding(name) ? name : NULL;
}
