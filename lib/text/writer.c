#include "text/writer.h"

#include "text/encoding.h"

void write_number(struct writer *out, uint64_t number)
{
    enum { DIGITS_MAX = 20 };
    size_t count = 1;

    for (uint64_t bound = 10; count < DIGITS_MAX && number >= bound; bound *= 10)
        count++;
    char *at = writer_claim(out, count);
    if (at == NULL)
        return;
    for (; count > 1; number /= 10)
        at[--count] = (char)('0' + number % 10);
    at[0] = (char)('0' + number);
}

void write_hex(struct writer *out, const void *bytes, size_t count)
{
    char *at = writer_claim(out, 2 * count);

    if (at != NULL)
        hex_encode(at, bytes, count);
}

static bool needs_escape(char c)
{
    return ((unsigned char)c < ' ') | (c == '"') | (c == '\\') | (c == 0x7f);
}

void write_quoted(struct writer *out, slice s)
{
    uint8_t has_escapes = 0;

    /* With no branch in it, the compiler makes this loop take many bytes at a time. */
    for (size_t i = 0; i < s.len; i++)
        has_escapes |= needs_escape(s.ptr[i]);
    write_char(out, '"');
    if (!has_escapes)
        write_slice(out, s);
    for (size_t i = 0; has_escapes && i < s.len; i++) {
        if (s.ptr[i] == '\r' || s.ptr[i] == '\n')
            out->overflowed = true;
        if (needs_escape(s.ptr[i]))
            write_char(out, '\\');
        write_char(out, s.ptr[i]);
    }
    write_char(out, '"');
}
