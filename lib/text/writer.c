#include "text/writer.h"

#include "text/encoding.h"

void write_number(struct writer *out, uint64_t number)
{
    char digits[20];
    size_t start = sizeof(digits);

    do {
        digits[--start] = (char)('0' + number % 10);
        number /= 10;
    } while (number > 0);
    write_slice(out, (slice){digits + start, sizeof(digits) - start});
}

void write_hex(struct writer *out, const void *bytes, size_t count)
{
    char *at = writer_claim(out, 2 * count);

    if (at != NULL)
        hex_encode(at, bytes, count);
}

void write_quoted(struct writer *out, slice s)
{
    __extension__ static const bool NEEDS_ESCAPE[256] = {
        [0 ... 0x1f] = true, ['"'] = true, ['\\'] = true, [0x7f] = true};
    size_t written = 0;

    write_char(out, '"');
    for (size_t i = 0; i < s.len; i++) {
        unsigned char c = (unsigned char)s.ptr[i];

        if (!NEEDS_ESCAPE[c])
            continue;
        if (c == '\r' || c == '\n')
            out->overflowed = true;
        write_slice(out, slice_skip(slice_head(s, i), written));
        write_char(out, '\\');
        written = i;
    }
    write_slice(out, slice_skip(s, written));
    write_char(out, '"');
}
