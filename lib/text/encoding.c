#include "text/encoding.h"

#include <openssl/evp.h>

/* 0xff if it is no digit. */
static uint8_t nibble_of(char c)
{
    uint8_t digit = (uint8_t)(c - '0');
    uint8_t letter = (uint8_t)((c | 0x20) - 'a');

    return digit < 10 ? digit : letter < 6 ? (uint8_t)(letter + 10) : 0xff;
}

int hex_value(char c)
{
    return nibble_of(c) < 16 ? nibble_of(c) : -1;
}

static char hex_digit(uint8_t nibble)
{
    return (char)(nibble + (nibble < 10 ? '0' : 'a' - 10));
}

void hex_encode(char *hex, const void *bytes, size_t count)
{
    const uint8_t *in = bytes;

    for (size_t i = 0; i < count; i++) {
        uint8_t byte = in[i];

        hex[2 * i] = hex_digit(byte >> 4);
        hex[2 * i + 1] = hex_digit(byte & 0xf);
    }
}

/* Without a branch or a table, so that the compiler can take many digits at a time. */
bool hex_decode(slice hex, void *bytes, size_t count)
{
    uint8_t *out = bytes;
    uint8_t strays = 0;

    if (hex.len != 2 * count)
        return false;
    for (size_t i = 0; i < count; i++) {
        uint8_t high = nibble_of(hex.ptr[2 * i]);
        uint8_t low = nibble_of(hex.ptr[2 * i + 1]);

        strays |= (high | low) & 0xf0;
        out[i] = (uint8_t)(high << 4 | low);
    }
    return strays == 0;
}

void write_base64(struct writer *out, const void *bytes, size_t count)
{
    unsigned char group[5];

    for (size_t i = 0; i < count; i += 3) {
        EVP_EncodeBlock(group, (const unsigned char *)bytes + i,
                        count - i < 3 ? (int)(count - i) : 3);
        write_slice(out, (slice){(const char *)group, 4});
    }
}

/* A group at a time, since OpenSSL by itself skips spaces and does not say how much was padding. */
bool base64_decode(struct writer *out, slice text)
{
    for (size_t padding = 0; padding < 2 && text.len > 0 && text.ptr[text.len - 1] == '=';
         padding++)
        text.len--;
    for (; text.len > 0; text = slice_skip(text, 4)) {
        slice digits = slice_head(text, 4);
        unsigned char group[4] = {'A', 'A', 'A', 'A'};
        unsigned char bytes[3];

        memcpy(group, digits.ptr, digits.len);
        if (digits.len < 2 || slice_contains(digits, '=') ||
            EVP_DecodeBlock(bytes, group, sizeof(group)) != sizeof(bytes))
            return false;
        write_slice(out, (slice){(const char *)bytes, digits.len - 1});
    }
    return !out->overflowed;
}

int percent_value(slice s)
{
    uint8_t byte;

    if (s.len < 3 || s.ptr[0] != '%' || !hex_decode((slice){s.ptr + 1, 2}, &byte, 1))
        return -1;
    return byte;
}

bool percent_decode(struct writer *out, slice s)
{
    for (;;) {
        size_t plain = slice_find(s, '%');

        write_slice(out, slice_head(s, plain));
        s = slice_skip(s, plain);
        if (s.len == 0)
            return !out->overflowed;
        int byte = percent_value(s);
        if (byte < 0)
            return false;
        write_char(out, (char)byte);
        s = slice_skip(s, 3);
    }
}

/* RFC 3629 section 4: no overlong forms, no surrogates, nothing past U+10FFFF. */
size_t utf8_char_length(slice s)
{
    static const uint32_t SMALLEST[] = {0, 0, 0x80, 0x800, 0x10000};

    if (s.len == 0)
        return 0;
    uint8_t lead = (uint8_t)s.ptr[0];
    if (lead < 0x80)
        return 1;
    size_t length = lead >= 0xf0 ? 4 : lead >= 0xe0 ? 3 : 2;
    if (lead < 0xc0 || lead > 0xf4 || length > s.len)
        return 0;
    uint32_t code = lead & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if (((uint8_t)s.ptr[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | ((uint8_t)s.ptr[i] & 0x3fU);
    }
    if (code < SMALLEST[length] || code > 0x10ffff || (code >= 0xd800 && code <= 0xdfff))
        return 0;
    return length;
}

bool utf8_is_printable(slice s)
{
    while (s.len > 0) {
        size_t length = utf8_char_length(s);
        uint8_t lead = (uint8_t)s.ptr[0];

        if (length == 0 || lead < ' ' || lead == 0x7f || (lead == 0xc2 && (uint8_t)s.ptr[1] < 0xa0))
            return false;
        s = slice_skip(s, length);
    }
    return true;
}
