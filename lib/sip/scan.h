/*
 * The lexical rules of RFC 3261 section 25.1. Each scan_ function consumes from the front of
 * `rest` and returns slices of it. Header values may still be folded, so CR and LF count as space.
 * Most are inline, over a _length function that takes its text by value, so that a parser's `rest`
 * stays in registers.
 */
#ifndef SIP_SCAN_H
#define SIP_SCAN_H

#include "text/writer.h"

enum sip_char_class {
    SIP_CHAR_TOKEN = 1 << 0,
    SIP_CHAR_HOST = 1 << 1,      /* in a host name or an IPv4 address */
    SIP_CHAR_USER = 1 << 2,      /* in a URI's user and password */
    SIP_CHAR_URI = 1 << 3,       /* anywhere in a URI */
    SIP_CHAR_VALUE = 1 << 4,     /* in a parameter's unquoted value: a token or a host */
    SIP_CHAR_VISIBLE = 1 << 5,   /* ASCII that is neither space nor control */
    SIP_CHAR_URI_PARAM = 1 << 6, /* in a URI's list of parameters */
};

extern const uint8_t SIP_CHAR_CLASSES[256];

/* Consumes `count` bytes, which must be there. */
ALWAYS_INLINE slice scan_bytes(slice *rest, size_t count)
{
    slice bytes = {rest->ptr, count};

    if (count > 0)
        *rest = (slice){rest->ptr + count, rest->len - count};
    return bytes;
}

/* Consumes the longest run of one class, which may be empty. */
ALWAYS_INLINE slice scan_run(slice *rest, enum sip_char_class class)
{
    size_t count = 0;

    while (count < rest->len && (SIP_CHAR_CLASSES[(unsigned char)rest->ptr[count]] & class) != 0)
        count++;
    return scan_bytes(rest, count);
}

ALWAYS_INLINE bool scan_all(slice s, enum sip_char_class class)
{
    scan_run(&s, class);
    return s.len == 0;
}

/* Returns whether there was any. */
ALWAYS_INLINE bool scan_space(slice *rest)
{
    size_t before = rest->len;

    while (rest->len > 0 && ascii_is_space(rest->ptr[0]))
        scan_bytes(rest, 1);
    return rest->len < before;
}

ALWAYS_INLINE bool scan_char(slice *rest, char c)
{
    if (rest->len == 0 || rest->ptr[0] != c)
        return false;
    scan_bytes(rest, 1);
    return true;
}

/* Consumes `c` and the space around it, or nothing. */
ALWAYS_INLINE bool scan_separator(slice *rest, char c)
{
    slice ahead = *rest;

    scan_space(&ahead);
    if (!scan_char(&ahead, c))
        return false;
    scan_space(&ahead);
    *rest = ahead;
    return true;
}

/* Of the quoted-string that `text` opens with its first byte; 0 if it does not close. */
size_t quoted_length(slice text);

/* Consumes a quoted-string. `content` is what stands between the quotes, still escaped. */
ALWAYS_INLINE bool scan_quoted(slice *rest, slice *content)
{
    size_t length = rest->len > 0 && rest->ptr[0] == '"' ? quoted_length(*rest) : 0;

    if (length > 0)
        *content = (slice){scan_bytes(rest, length).ptr + 1, length - 2};
    return length > 0;
}

/* Writes the content of a quoted-string without its backslashes. */
void write_unescaped(struct writer *out, slice content);

/* Reads all of a bracketed IPv6 address. */
bool ipv6_reference_parse(slice host, uint8_t address[16]);

/* Of the one that `text` starts with, or 0. */
size_t ipv6_reference_length(slice text);

/* Consumes a host name, an IPv4 address or a bracketed IPv6 address, which keeps its brackets. */
ALWAYS_INLINE bool scan_host(slice *rest, slice *host)
{
    if (rest->len > 0 && rest->ptr[0] == '[')
        *host = scan_bytes(rest, ipv6_reference_length(*rest));
    else
        *host = scan_run(rest, SIP_CHAR_HOST);
    return host->len > 0;
}

/* Consumes a port from 1 to 65535. */
ALWAYS_INLINE bool scan_port(slice *rest, uint16_t *port)
{
    uint64_t number;

    if (!slice_to_number(scan_run(rest, SIP_CHAR_HOST), &number) || number == 0 ||
        number > UINT16_MAX)
        return false;
    *port = (uint16_t)number;
    return true;
}

/*
 * Consumes one element of a comma-separated list and the comma after it. Commas inside quotes or
 * angle brackets do not separate. The element is trimmed, and may be empty.
 */
slice scan_element(slice *rest);

struct sip_param {
    slice name;
    slice value; /* absent without `=`; a quoted value keeps its quotes */
    slice text;  /* all of it, without the semicolon */
};

/* Of the `;name[=value]` that `text` starts with, which is put in `param`; or 0. */
size_t param_length(slice text, struct sip_param *param);

/* Consumes one parameter of a header, or nothing. */
ALWAYS_INLINE bool scan_param(slice *rest, struct sip_param *param)
{
    return rest->len > 0 && scan_bytes(rest, param_length(*rest, param)).len > 0;
}

/* Finds the first header parameter of this name. Without `=`, the value is empty. */
bool sip_param_find(slice params, slice name, slice *value);

#endif
