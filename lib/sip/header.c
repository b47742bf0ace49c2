#include "sip/header.h"

#include "sip/scan.h"

static const struct {
    slice name;
    char compact;
} NAMES[SIP_HEADER_IDS] = {
    [SIP_VIA] = {SLICE_INIT("Via"), 'v'},
    [SIP_FROM] = {SLICE_INIT("From"), 'f'},
    [SIP_TO] = {SLICE_INIT("To"), 't'},
    [SIP_CALL_ID] = {SLICE_INIT("Call-ID"), 'i'},
    [SIP_CSEQ] = {SLICE_INIT("CSeq"), 0},
    [SIP_MAX_FORWARDS] = {SLICE_INIT("Max-Forwards"), 0},
    [SIP_CONTENT_LENGTH] = {SLICE_INIT("Content-Length"), 'l'},
    [SIP_CONTACT] = {SLICE_INIT("Contact"), 'm'},
    [SIP_EXPIRES] = {SLICE_INIT("Expires"), 0},
    [SIP_USER_AGENT] = {SLICE_INIT("User-Agent"), 0},
    [SIP_AUTHORIZATION] = {SLICE_INIT("Authorization"), 0},
    [SIP_PROXY_AUTHORIZATION] = {SLICE_INIT("Proxy-Authorization"), 0},
    [SIP_WWW_AUTHENTICATE] = {SLICE_INIT("WWW-Authenticate"), 0},
    [SIP_PROXY_AUTHENTICATE] = {SLICE_INIT("Proxy-Authenticate"), 0},
    [SIP_AUTHENTICATION_INFO] = {SLICE_INIT("Authentication-Info"), 0},
    [SIP_REQUIRE] = {SLICE_INIT("Require"), 0},
    [SIP_PROXY_REQUIRE] = {SLICE_INIT("Proxy-Require"), 0},
    [SIP_SUPPORTED] = {SLICE_INIT("Supported"), 'k'},
    [SIP_PATH] = {SLICE_INIT("Path"), 0},
    [SIP_ROUTE] = {SLICE_INIT("Route"), 0},
    [SIP_RECORD_ROUTE] = {SLICE_INIT("Record-Route"), 0},
    [SIP_MAX_BREADTH] = {SLICE_INIT("Max-Breadth"), 0},
    [SIP_PRIVACY] = {SLICE_INIT("Privacy"), 0},
    [SIP_P_ASSERTED_IDENTITY] = {SLICE_INIT("P-Asserted-Identity"), 0},
    [SIP_P_PREFERRED_IDENTITY] = {SLICE_INIT("P-Preferred-Identity"), 0},
    [SIP_REMOTE_PARTY_ID] = {SLICE_INIT("Remote-Party-ID"), 0},
    [SIP_X_SOURCE_ADDRESS] = {SLICE_INIT("X-Source-Address"), 0},
    [SIP_X_AUTH_IP] = {SLICE_INIT("X-AUTH-IP"), 0},
    [SIP_X_AUTH_PORT] = {SLICE_INIT("X-AUTH-PORT"), 0},
    [SIP_EVENT] = {SLICE_INIT("Event"), 'o'},
    [SIP_SUBSCRIPTION_STATE] = {SLICE_INIT("Subscription-State"), 0},
    [SIP_SESSION_EXPIRES] = {SLICE_INIT("Session-Expires"), 'x'},
    [SIP_REFER_TO] = {SLICE_INIT("Refer-To"), 'r'},
    [SIP_REFER_SUB] = {SLICE_INIT("Refer-Sub"), 0},
    [SIP_REPLACES] = {SLICE_INIT("Replaces"), 0},
    [SIP_JOIN] = {SLICE_INIT("Join"), 0},
    [SIP_RACK] = {SLICE_INIT("RAck"), 0},
    [SIP_REASON] = {SLICE_INIT("Reason"), 0},
};

static enum sip_header_id identify(slice name)
{
    for (enum sip_header_id id = SIP_VIA; name.len == 1 && id < SIP_HEADER_IDS; id++) {
        if (ascii_lower(name.ptr[0]) == NAMES[id].compact)
            return id;
    }
#pragma GCC unroll 64
    for (enum sip_header_id id = SIP_VIA; id < SIP_HEADER_IDS; id++) {
        if (slice_equal_nocase(name, NAMES[id].name))
            return id;
    }
    return SIP_OTHER_HEADER;
}

/* Consumes a name that we know and its colon, if they are written as they nearly always are. */
static enum sip_header_id scan_usual_name(slice *line)
{
    /* Unrolled, the table becomes comparisons with constants. */
#pragma GCC unroll 64
    for (enum sip_header_id id = SIP_VIA; id < SIP_HEADER_IDS; id++) {
        slice name = NAMES[id].name;

        if (line->ptr[0] == name.ptr[0] && line->len > name.len && line->ptr[name.len] == ':' &&
            memcmp(line->ptr, name.ptr, name.len) == 0) {
            scan_bytes(line, name.len + 1);
            return id;
        }
    }
    return SIP_OTHER_HEADER;
}

static bool continues(slice text, size_t at)
{
    return at < text.len && (text.ptr[at] == ' ' || text.ptr[at] == '\t');
}

/*
 * A CR or LF on its own ends a line for some parsers and not for others, which is how a header is
 * smuggled past a proxy. Such a line is broken.
 */
static enum sip_line scan_line(slice *rest, slice *line)
{
    enum sip_line kind = SIP_LINE_HEADER;
    size_t end = 0;

    if (slice_starts_with(*rest, SLICE("\r\n"))) {
        scan_bytes(rest, 2);
        return SIP_LINE_EMPTY;
    }
    if (rest->len == 0)
        return SIP_LINE_CUT;
    do {
        const char *start = rest->ptr + end;
        const char *feed = memchr(start, '\n', rest->len - end);

        if (feed == NULL)
            return SIP_LINE_CUT;
        if (feed == start || memchr(start, '\r', (size_t)(feed - start)) != feed - 1)
            kind = SIP_LINE_BROKEN;
        end = (size_t)(feed - rest->ptr) + 1;
    } while (continues(*rest, end));
    slice whole = scan_bytes(rest, end);
    if (kind == SIP_LINE_HEADER)
        *line = (slice){whole.ptr, end - 2};
    return kind;
}

enum sip_line scan_header(slice *rest, struct sip_header *header)
{
    enum sip_line kind = scan_line(rest, &header->line);

    if (kind != SIP_LINE_HEADER)
        return kind;
    slice value = header->line;
    header->id = scan_usual_name(&value);
    if (header->id == SIP_OTHER_HEADER) {
        slice name = scan_run(&value, SIP_CHAR_TOKEN);

        if (name.len == 0 || !scan_separator(&value, ':'))
            return SIP_LINE_BROKEN;
        header->id = identify(name);
    }
    header->value = slice_trim(value);
    return SIP_LINE_HEADER;
}
