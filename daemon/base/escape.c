#include "base/escape.h"

#include "text/encoding.h"

#define REPLACEMENT_CHARACTER 0xfffdU

static uint32_t next_code_point(slice *text)
{
    size_t length = utf8_char_length(*text);
    uint32_t code = length == 0 ? REPLACEMENT_CHARACTER : (uint8_t)text->ptr[0];

    if (length > 1)
        code &= 0x7fU >> length;
    for (size_t i = 1; i < length; i++)
        code = code << 6 | ((uint8_t)text->ptr[i] & 0x3fU);
    *text = slice_skip(*text, length == 0 ? 1 : length);
    return code;
}

static void write_utf16_escape(struct writer *out, uint32_t unit)
{
    const uint8_t bytes[] = {(uint8_t)(unit >> 8), (uint8_t)unit};

    write_literal(out, "\\u");
    write_hex(out, bytes, sizeof(bytes));
}

void write_json_string(struct writer *out, slice text)
{
    write_char(out, '"');
    while (text.len > 0) {
        uint32_t code = next_code_point(&text);

        if (code > 0xffff) {
            write_utf16_escape(out, 0xd800 + ((code - 0x10000) >> 10));
            write_utf16_escape(out, 0xdc00 + (code & 0x3ff));
        } else if (code < ' ' || code > '~') {
            write_utf16_escape(out, code);
        } else {
            write_string(out, code == '"' || code == '\\' ? "\\" : "");
            write_char(out, (char)code);
        }
    }
    write_char(out, '"');
}

static void write_json_name(struct writer *out, const char *name)
{
    write_literal(out, ", \"");
    write_string(out, name);
    write_literal(out, "\": ");
}

void write_json_member(struct writer *out, const char *name, slice text)
{
    write_json_name(out, name);
    if (text.ptr != NULL)
        write_json_string(out, text);
    else
        write_literal(out, "null");
}

void write_json_number(struct writer *out, const char *name, uint64_t number)
{
    write_json_name(out, name);
    write_number(out, number);
}

void write_html(struct writer *out, slice text)
{
    while (text.len > 0) {
        uint32_t code = next_code_point(&text);

        if (code >= ' ' && code <= '~' && !slice_contains(SLICE("<>&\"'"), (char)code)) {
            write_char(out, (char)code);
            continue;
        }
        write_literal(out, "&#");
        write_number(out, code < ' ' || (code > '~' && code < 0xa0) ? REPLACEMENT_CHARACTER : code);
        write_char(out, ';');
    }
}

void write_url_value(struct writer *out, slice text)
{
    for (size_t i = 0; i < text.len; i++) {
        if (ascii_is_alpha(text.ptr[i]) || ascii_is_digit(text.ptr[i]) || text.ptr[i] == '.') {
            write_char(out, text.ptr[i]);
        } else {
            write_char(out, '%');
            write_hex(out, &text.ptr[i], 1);
        }
    }
}
