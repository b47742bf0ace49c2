/* Header lines, and the names that we act on. Results are slices of the scanned text. */
#ifndef SIP_HEADER_H
#define SIP_HEADER_H

#include "text/slice.h"

enum sip_header_id {
    SIP_OTHER_HEADER,
    SIP_VIA,
    SIP_FROM,
    SIP_TO,
    SIP_CALL_ID,
    SIP_CSEQ,
    SIP_MAX_FORWARDS,
    SIP_CONTENT_LENGTH,
    SIP_CONTACT,
    SIP_EXPIRES,
    SIP_USER_AGENT,
    SIP_AUTHORIZATION,
    SIP_PROXY_AUTHORIZATION,
    SIP_WWW_AUTHENTICATE,
    SIP_PROXY_AUTHENTICATE,
    SIP_AUTHENTICATION_INFO,
    SIP_REQUIRE,
    SIP_PROXY_REQUIRE,
    SIP_SUPPORTED,
    SIP_PATH,
    SIP_ROUTE,
    SIP_RECORD_ROUTE,
    SIP_MAX_BREADTH,
    SIP_PRIVACY,
    SIP_P_ASSERTED_IDENTITY,
    SIP_P_PREFERRED_IDENTITY,
    SIP_REMOTE_PARTY_ID,
    SIP_X_SOURCE_ADDRESS,
    SIP_X_AUTH_IP,
    SIP_X_AUTH_PORT,
    SIP_EVENT,
    SIP_SUBSCRIPTION_STATE,
    SIP_SESSION_EXPIRES,
    SIP_REFER_TO,
    SIP_REFER_SUB,
    SIP_REPLACES,
    SIP_JOIN,
    SIP_RACK,
    SIP_REASON,
    SIP_HEADER_IDS
};

struct sip_header {
    enum sip_header_id id;
    slice line;  /* name to end of value, with folding and without the last CRLF */
    slice value; /* trimmed */
};

enum sip_line {
    SIP_LINE_HEADER,
    SIP_LINE_BROKEN, /* consumed, but no header: a bad name, or a CR or LF on its own */
    SIP_LINE_EMPTY,  /* consumed: the body follows */
    SIP_LINE_CUT,    /* the text ends before the line does */
};

/* Consumes one header with its continuation lines. */
enum sip_line scan_header(slice *rest, struct sip_header *header);

#endif
