/* Bytes after their length, as stored and shared data have them. */
#ifndef TEXT_SIZED_H
#define TEXT_SIZED_H

#include "text/reader.h"
#include "text/writer.h"

enum { SIZED_MAX = 0x7fff };

/* One byte below 128; otherwise two, with the top bit set. */
ALWAYS_INLINE void write_sized(struct writer *out, slice text)
{
    if (text.len > SIZED_MAX)
        out->overflowed = true;
    else if (text.len < 0x80)
        write_big_endian(out, text.len, 1);
    else
        write_big_endian(out, text.len | 0x8000, 2);
    write_slice(out, text);
}

ALWAYS_INLINE slice read_sized(struct reader *in)
{
    size_t size = (size_t)read_big_endian(in, 1);

    if (size >= 0x80)
        size = (size & 0x7f) << 8 | (size_t)read_big_endian(in, 1);
    return read_slice(in, size);
}

#endif
