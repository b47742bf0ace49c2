/*
 * Appending to memory that the caller owns. A write that does not fit sets `overflowed` and is
 * dropped, as are all later ones, so a caller checks once, at the end. No NUL is added.
 */
#ifndef TEXT_WRITER_H
#define TEXT_WRITER_H

#include "text/slice.h"

struct writer {
    char *data;
    size_t len;
    size_t capacity;
    bool overflowed;
};

#define WRITER_ON(array) ((struct writer){(array), 0, sizeof(array), false})
#define write_literal(writer, literal) write_slice((writer), SLICE(literal))

/* Claims `count` bytes for the caller to fill, or returns NULL. */
ALWAYS_INLINE char *writer_claim(struct writer *out, size_t count)
{
    if (out->overflowed || count > out->capacity - out->len) {
        out->overflowed = true;
        return NULL;
    }
    out->len += count;
    return out->data + (out->len - count);
}

ALWAYS_INLINE void write_slice(struct writer *out, slice s)
{
    char *at = s.ptr == NULL || s.len == 0 ? NULL : writer_claim(out, s.len);

    if (at != NULL)
        memcpy(at, s.ptr, s.len);
}

ALWAYS_INLINE void write_char(struct writer *out, char c)
{
    write_slice(out, (slice){&c, 1});
}

ALWAYS_INLINE void write_string(struct writer *out, const char *string)
{
    write_slice(out, (slice){string, strlen(string)});
}

ALWAYS_INLINE slice writer_text(const struct writer *out)
{
    return (slice){out->data, out->len};
}

void write_number(struct writer *out, uint64_t number);
void write_hex(struct writer *out, const void *bytes, size_t count);

/* A quoted-string of RFC 3261. CR and LF cannot be escaped in one, and count as an overflow. */
void write_quoted(struct writer *out, slice s);

/* The low `width` bytes of `number`, most significant first. */
ALWAYS_INLINE void write_big_endian(struct writer *out, uint64_t number, size_t width)
{
    char *at = writer_claim(out, width);

    for (; at != NULL && width > 0; number >>= 8)
        at[--width] = (char)(number & 0xff);
}

#endif
