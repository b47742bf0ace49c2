/*
 * The lexical rules of RFC 3261 section 25.1. Each scan_ function consumes from the front of
 * `rest` and returns slices of it. Header values may still be folded, so CR and LF count as space.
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

/* Consumes the longest run of one class, which may be empty. */
ALWAYS_INLINE slice scan_run(slice *rest, enum sip_char_class class)
{
    slice run = {rest->ptr, 0};

    while (run.len < rest->len && (SIP_CHAR_CLASSES[(unsigned char)run.ptr[run.len]] & class) != 0)
        run.len++;
    *rest = slice_skip(*rest, run.len);
    return run;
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
        *rest = slice_skip(*rest, 1);
    return rest->len < before;
}

ALWAYS_INLINE bool scan_char(slice *rest, char c)
{
    if (rest->len == 0 || rest->ptr[0] != c)
        return false;
    *rest = slice_skip(*rest, 1);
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

/* Consumes a quoted-string. `content` is what stands between the quotes, still escaped. */
bool scan_quoted(slice *rest, slice *content);

/* Writes the content of a quoted-string without its backslashes. */
void write_unescaped(struct writer *out, slice content);

/* Reads all of a bracketed IPv6 address. */
bool ipv6_reference_parse(slice host, uint8_t address[16]);

/* Consumes a host name, an IPv4 address or a bracketed IPv6 address, which keeps its brackets. */
bool scan_host(slice *rest, slice *host);

/* Consumes a port from 1 to 65535. */
bool scan_port(slice *rest, uint16_t *port);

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

/* Consumes one `;name[=value]` of a header, or nothing. */
bool scan_param(slice *rest, struct sip_param *param);

/* Finds the first header parameter of this name. Without `=`, the value is empty. */
bool sip_param_find(slice params, slice name, slice *value);

#endif
