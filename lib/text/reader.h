/*
 * Reading binary fields: the counterpart of a writer. A read past the end sets `exhausted` and
 * gives zero or nothing, so a caller checks once, at the end.
 */
#ifndef TEXT_READER_H
#define TEXT_READER_H

#include "text/slice.h"

struct reader {
    slice rest;
    bool exhausted;
};

ALWAYS_INLINE slice read_slice(struct reader *in, size_t count)
{
    slice bytes = {in->rest.ptr, count};

    if (in->exhausted || in->rest.ptr == NULL || count > in->rest.len) {
        in->exhausted = true;
        return SLICE("");
    }
    in->rest = slice_skip(in->rest, count);
    return bytes;
}

ALWAYS_INLINE uint64_t read_big_endian(struct reader *in, size_t width)
{
    slice bytes = read_slice(in, width);
    uint64_t number = 0;

    for (size_t i = 0; i < bytes.len; i++)
        number = number << 8 | (unsigned char)bytes.ptr[i];
    return number;
}

ALWAYS_INLINE uint64_t big_endian_at(const uint8_t *bytes, size_t width)
{
    return read_big_endian(&(struct reader){.rest = {(const char *)bytes, width}}, width);
}

#endif
