#include "sip/scan.h"

#include <arpa/inet.h>

#define TOKEN (SIP_CHAR_TOKEN | SIP_CHAR_VALUE)
#define MARK (SIP_CHAR_USER | SIP_CHAR_URI | SIP_CHAR_URI_PARAM)
#define VISIBLE SIP_CHAR_VISIBLE
#define PLAIN (VISIBLE | TOKEN | MARK | SIP_CHAR_HOST)

/* Beyond the grammar, a host may hold `_` and a user `#`: real networks and dial plans use them. */
__extension__ const uint8_t SIP_CHAR_CLASSES[256] = {
    ['0' ... '9'] = PLAIN,
    ['A' ... 'Z'] = PLAIN,
    ['a' ... 'z'] = PLAIN,
    ['!'] = VISIBLE | TOKEN | MARK,
    ['"'] = VISIBLE,
    ['#'] = VISIBLE | SIP_CHAR_USER | SIP_CHAR_URI,
    ['$'] = VISIBLE | MARK,
    ['%'] = VISIBLE | TOKEN | MARK,
    ['&'] = VISIBLE | MARK,
    ['\''] = VISIBLE | TOKEN | MARK,
    ['('] = VISIBLE | MARK,
    [')'] = VISIBLE | MARK,
    ['*'] = VISIBLE | TOKEN | MARK,
    ['+'] = VISIBLE | TOKEN | MARK,
    [','] = VISIBLE | SIP_CHAR_USER | SIP_CHAR_URI,
    ['-'] = PLAIN,
    ['.'] = PLAIN,
    ['/'] = VISIBLE | MARK,
    [':'] = VISIBLE | MARK | SIP_CHAR_VALUE,
    [';'] = VISIBLE | MARK,
    ['<'] = VISIBLE,
    ['='] = VISIBLE | MARK,
    ['>'] = VISIBLE,
    ['?'] = VISIBLE | SIP_CHAR_USER | SIP_CHAR_URI,
    ['@'] = VISIBLE | SIP_CHAR_URI,
    ['['] = VISIBLE | SIP_CHAR_URI | SIP_CHAR_VALUE | SIP_CHAR_URI_PARAM,
    ['\\'] = VISIBLE,
    [']'] = VISIBLE | SIP_CHAR_URI | SIP_CHAR_VALUE | SIP_CHAR_URI_PARAM,
    ['^'] = VISIBLE,
    ['_'] = PLAIN,
    ['`'] = VISIBLE | TOKEN | SIP_CHAR_URI | SIP_CHAR_URI_PARAM,
    ['{'] = VISIBLE,
    ['|'] = VISIBLE,
    ['}'] = VISIBLE,
    ['~'] = VISIBLE | TOKEN | MARK,
};

size_t quoted_length(slice text)
{
    for (size_t at = 1; at < text.len;) {
        size_t quote = at + slice_find(slice_skip(text, at), '"');
        size_t backslashes = 0;

        if (quote == text.len)
            break;
        while (text.ptr[quote - 1 - backslashes] == '\\')
            backslashes++;
        if (backslashes % 2 == 0)
            return quote + 1;
        at = quote + 1;
    }
    return 0;
}

void write_unescaped(struct writer *out, slice content)
{
    for (size_t i = 0; i < content.len; i++) {
        if (content.ptr[i] == '\\' && i + 1 < content.len)
            i++;
        write_char(out, content.ptr[i]);
    }
}

bool ipv6_reference_parse(slice host, uint8_t address[16])
{
    char text[INET6_ADDRSTRLEN];

    if (host.len < 2 || host.ptr[0] != '[' || host.ptr[host.len - 1] != ']' ||
        !slice_to_string((slice){host.ptr + 1, host.len - 2}, text, sizeof(text)))
        return false;
    /* RFC 5118 section 4.10: RFC 3261's grammar allows a third colon before an IPv4 part. */
    char *colons = strstr(text, ":::");
    if (colons != NULL && strchr(colons, '.') != NULL)
        memmove(colons, colons + 1, strlen(colons));
    return inet_pton(AF_INET6, text, address) == 1;
}

size_t ipv6_reference_length(slice text)
{
    slice reference = slice_head(text, slice_find(text, ']') + 1);
    uint8_t address[16];

    return ipv6_reference_parse(reference, address) ? reference.len : 0;
}

slice scan_element(slice *rest)
{
    slice whole = *rest;
    slice content;

    if (!slice_contains(whole, ',')) {
        *rest = slice_skip(whole, whole.len);
        return slice_trim(whole);
    }
    /* A quote or bracket that never closes takes the rest, which keeps the scan linear. */
    while (rest->len > 0 && rest->ptr[0] != ',') {
        if (rest->ptr[0] == '<')
            slice_split(rest, '>');
        else if (rest->ptr[0] != '"')
            *rest = slice_skip(*rest, 1);
        else if (!scan_quoted(rest, &content))
            *rest = slice_skip(*rest, rest->len);
    }
    slice element = slice_head(whole, whole.len - rest->len);
    scan_char(rest, ',');
    return slice_trim(element);
}

size_t param_length(slice text, struct sip_param *param)
{
    slice rest = text;
    slice content;

    if (!scan_separator(&rest, ';'))
        return 0;
    slice name = scan_run(&rest, SIP_CHAR_TOKEN);
    slice value = SLICE_ABSENT;
    if (name.len == 0)
        return 0;
    if (scan_separator(&rest, '=')) {
        const char *start = rest.ptr;

        if (!scan_quoted(&rest, &content) && scan_run(&rest, SIP_CHAR_VALUE).len == 0)
            return 0;
        value = slice_between(start, rest.ptr);
    }
    *param = (struct sip_param){name, value, slice_between(name.ptr, rest.ptr)};
    return text.len - rest.len;
}

bool sip_param_find(slice params, slice name, slice *value)
{
    struct sip_param param;

    while (scan_param(&params, &param)) {
        if (slice_equal_nocase(param.name, name)) {
            *value = param.value.ptr != NULL ? param.value : SLICE("");
            return true;
        }
    }
    return false;
}
