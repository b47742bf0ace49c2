/*
 * Parsing a SIP message. The result borrows the parsed bytes, which must outlive it. Only the
 * headers that every message needs are parsed at once; the rest are found and left as they are.
 */
#ifndef SIP_MESSAGE_H
#define SIP_MESSAGE_H

#include "sip/fields.h"
#include "sip/header.h"

enum { SIP_MESSAGE_MAX = 65535, SIP_HEADERS_MAX = 128, SIP_NO_MAX_FORWARDS = -1 };

enum sip_method {
    SIP_OTHER_METHOD,
    SIP_REGISTER,
    SIP_INVITE,
    SIP_ACK,
    SIP_CANCEL,
    SIP_BYE,
    SIP_OPTIONS,
    SIP_INFO,
    SIP_NOTIFY,
    SIP_PRACK,
    SIP_REFER,
    SIP_SUBSCRIBE,
    SIP_UPDATE,
    SIP_METHODS
};

enum sip_fault { SIP_WELL_FORMED, SIP_MALFORMED, SIP_WRONG_VERSION, SIP_TOO_LARGE };

/* Offsets, so that the whole index is small. Read it with sip_header_at(). */
struct sip_header_place {
    uint16_t id;
    uint16_t line;
    uint16_t line_len;
    uint16_t value;
    uint16_t value_len;
};

struct sip_message {
    slice text; /* without any bytes after the body */
    enum sip_fault fault;
    const char *fault_detail; /* static text that names the first fault */

    bool is_request;
    enum sip_method method; /* for a response, that of its CSeq */
    slice method_name;
    struct sip_uri uri;
    unsigned status;
    slice phrase;

    bool has_via; /* the top Via parsed, even if something else did not */
    struct sip_via via;
    struct sip_name_addr from;
    struct sip_name_addr to;
    slice call_id;
    uint32_t cseq;
    int max_forwards;
    slice body;

    size_t header_count;
    uint8_t first_header[SIP_HEADER_IDS]; /* index plus one; 0 if absent */
    struct sip_header_place headers[SIP_HEADERS_MAX];
};

/*
 * Parses one datagram or one framed message. After a fault the headers are still indexed as far as
 * possible, so that a request can be answered, but the parsed fields are not to be trusted.
 */
enum sip_fault sip_parse(slice text, struct sip_message *message);

/* Static text; `other` for a method that we do not tell apart. */
slice sip_method_name(enum sip_method method);

/* `index` is below `header_count`. */
struct sip_header sip_header_at(const struct sip_message *message, size_t index);

/* The value of the first such header, or an absent slice. */
slice sip_header_value(const struct sip_message *message, enum sip_header_id id);

/* Walks all headers of one kind, in order. Use it with only one of the two functions below. */
struct sip_cursor {
    const struct sip_message *message;
    enum sip_header_id id;
    size_t next;
    slice rest; /* of the current header; absent once that is used up */
};

struct sip_cursor sip_cursor(const struct sip_message *message, enum sip_header_id id);
bool sip_next_value(struct sip_cursor *cursor, slice *value);

/* The next comma-separated element. An empty header or a stray comma gives an empty one. */
bool sip_next_element(struct sip_cursor *cursor, slice *element);

/* Parses the first element of Contact, Path or a route. False if there is none, or it is bad. */
bool sip_first_address(const struct sip_message *message, enum sip_header_id id,
                       struct sip_name_addr *address);

/* The address that a request claims as its own: To for a REGISTER, and otherwise From. */
const struct sip_uri *sip_claimed_address(const struct sip_message *request);
/* Its user, unescaped into `space`. Empty if that fails. */
slice sip_claimed_user(const struct sip_message *request, char *space, size_t size);

static inline bool sip_is_challenge(unsigned status)
{
    return status == 401 || status == 407;
}

/* Whether the request has one Via, and so has come through no proxy. */
bool sip_is_first_hop(const struct sip_message *request);

/* Whether a list such as Supported holds this tag. */
bool sip_lists_tag(const struct sip_message *message, enum sip_header_id id, slice tag);

#endif
