/* Hex, base64, percent escapes and UTF-8. */
#ifndef TEXT_ENCODING_H
#define TEXT_ENCODING_H

#include "text/writer.h"

/* The value of a hex digit in either case, or -1. */
int hex_value(char c);

/* Writes 2 * `count` lower-case digits and no NUL. */
void hex_encode(char *hex, const void *bytes, size_t count);

/* Fails unless `hex` is exactly 2 * `count` digits, and may then have overwritten `bytes`. */
bool hex_decode(slice hex, void *bytes, size_t count);

void write_base64(struct writer *out, const void *bytes, size_t count);

/* The padding may be missing. Fails on any other character, or an overflow. */
bool base64_decode(struct writer *out, slice text);

/* The byte that the %HH at the start of `s` stands for, or -1. */
int percent_value(slice s);

/* Decodes each %HH once. Fails on a broken escape or an overflow. */
bool percent_decode(struct writer *out, slice s);

/* The length of the well-formed UTF-8 character at the start of `s`, or 0. */
size_t utf8_char_length(slice s);

/* True for well-formed UTF-8 with no C0 or C1 control character. */
bool utf8_is_printable(slice s);

#endif
