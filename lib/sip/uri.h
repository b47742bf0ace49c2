/* SIP URIs (RFC 3261 section 19.1). Every part is a slice of the parsed text, still escaped. */
#ifndef SIP_URI_H
#define SIP_URI_H

#include "text/writer.h"

enum sip_scheme { SIP_SCHEME_OTHER, SIP_SCHEME_SIP, SIP_SCHEME_SIPS };

/* For another scheme only `text` is set. */
struct sip_uri {
    slice text;
    enum sip_scheme scheme;
    uint16_t port; /* 0 if there is none */
    slice user;
    slice password;
    slice host;    /* IPv6 keeps its brackets */
    slice params;  /* from the first `;` on */
    slice headers; /* after the `?` */
};

/* Parses all of `text`. Space after the scheme and a colon without a port are tolerated. */
bool sip_uri_parse(slice text, struct sip_uri *uri);

/* Finds a URI parameter. Without `=`, the value is empty. */
bool sip_uri_param(const struct sip_uri *uri, slice name, slice *value);

/* Equivalence by section 19.1.4. Other schemes are compared byte for byte. */
bool sip_uri_equal(const struct sip_uri *a, const struct sip_uri *b);

/* Compares two escaped user parts: case matters, needless escapes do not. */
bool sip_user_equal(slice a, slice b);

/* Compares host names ignoring case, and IPv6 references by value (RFC 5954). */
bool sip_host_equal(slice a, slice b);

/* Writes a SIP URI as a Request-URI: without headers, and without what parsing only tolerated. */
void write_request_uri(struct writer *out, const struct sip_uri *uri);

/* Writes an unescaped user name as the user part of a URI. */
void write_uri_user(struct writer *out, slice name);

#endif
