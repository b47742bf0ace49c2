#include "sip/message.h"

#include <stddef.h>

#include "sip/scan.h"
#include "text/encoding.h"

static const slice METHOD_NAMES[SIP_METHODS] = {
    [SIP_REGISTER] = SLICE_INIT("REGISTER"),
    [SIP_INVITE] = SLICE_INIT("INVITE"),
    [SIP_ACK] = SLICE_INIT("ACK"),
    [SIP_CANCEL] = SLICE_INIT("CANCEL"),
    [SIP_BYE] = SLICE_INIT("BYE"),
    [SIP_OPTIONS] = SLICE_INIT("OPTIONS"),
    [SIP_INFO] = SLICE_INIT("INFO"),
    [SIP_NOTIFY] = SLICE_INIT("NOTIFY"),
    [SIP_PRACK] = SLICE_INIT("PRACK"),
    [SIP_REFER] = SLICE_INIT("REFER"),
    [SIP_SUBSCRIBE] = SLICE_INIT("SUBSCRIBE"),
    [SIP_UPDATE] = SLICE_INIT("UPDATE"),
};

static const char *const REPEATED[SIP_HEADER_IDS] = {
    [SIP_FROM] = "From is repeated",
    [SIP_TO] = "To is repeated",
    [SIP_CALL_ID] = "Call-ID is repeated",
    [SIP_CSEQ] = "CSeq is repeated",
    [SIP_MAX_FORWARDS] = "Max-Forwards is repeated",
    [SIP_MAX_BREADTH] = "Max-Breadth is repeated",
    [SIP_CONTENT_LENGTH] = "Content-Length is repeated",
};

static void note_fault(struct sip_message *message, enum sip_fault fault, const char *detail)
{
    if (message->fault != SIP_WELL_FORMED)
        return;
    message->fault = fault;
    message->fault_detail = detail;
}

static void require(struct sip_message *message, bool condition, const char *detail)
{
    if (!condition)
        note_fault(message, SIP_MALFORMED, detail);
}

static void set_method(struct sip_message *message, slice name)
{
    message->method_name = name;
    for (enum sip_method method = SIP_REGISTER; method < SIP_METHODS; method++) {
        if (slice_equal(name, METHOD_NAMES[method]))
            message->method = method;
    }
}

slice sip_method_name(enum sip_method method)
{
    return method == SIP_OTHER_METHOD ? SLICE("other") : METHOD_NAMES[method];
}

static bool starts_like_version(slice text)
{
    return slice_equal_nocase(slice_head(text, 4), SLICE("SIP/"));
}

static void check_version(struct sip_message *message, slice version)
{
    require(message, starts_like_version(version) && scan_all(version, SIP_CHAR_VISIBLE),
            "bad start line");
    if (!slice_equal_nocase(version, SLICE("SIP/2.0")))
        note_fault(message, SIP_WRONG_VERSION, "the version is not SIP/2.0");
}

static void parse_status_line(struct sip_message *message, slice line)
{
    uint64_t status = 0;

    check_version(message, slice_split(&line, ' '));
    slice code = slice_split(&line, ' ');
    if (code.len == 3 && slice_to_number(code, &status) && status >= 100 && status <= 699)
        message->status = (unsigned)status;
    require(message, message->status != 0, "bad status code");
    message->phrase = line;
}

static void parse_request_line(struct sip_message *message, slice line)
{
    slice method = slice_split(&line, ' ');
    slice target = slice_split(&line, ' ');

    message->is_request = true;
    set_method(message, method);
    require(message, method.len > 0 && scan_all(method, SIP_CHAR_TOKEN), "bad method");
    check_version(message, line);
    require(message, sip_uri_parse(target, &message->uri), "bad Request-URI");
    require(message, message->uri.headers.ptr == NULL, "headers in the Request-URI");
}

static void parse_start_line(struct sip_message *message, slice *rest)
{
    slice line = slice_split(rest, '\n');
    size_t end = slice_find(line, '\r');

    require(message, end + 1 == line.len, "lines must end in CRLF");
    line = slice_head(line, end);
    if (starts_like_version(line))
        parse_status_line(message, line);
    else
        parse_request_line(message, line);
}

static void add_header(struct sip_message *message, const struct sip_header *header)
{
    if (message->header_count == SIP_HEADERS_MAX) {
        note_fault(message, SIP_TOO_LARGE, "more than 128 headers");
        return;
    }
    message->headers[message->header_count++] = (struct sip_header_place){
        .id = (uint16_t)header->id,
        .line = (uint16_t)(header->line.ptr - message->text.ptr),
        .line_len = (uint16_t)header->line.len,
        .value = (uint16_t)(header->value.ptr - message->text.ptr),
        .value_len = (uint16_t)header->value.len,
    };
    if (message->first_header[header->id] == 0)
        message->first_header[header->id] = (uint8_t)message->header_count;
    else if (REPEATED[header->id] != NULL)
        note_fault(message, SIP_MALFORMED, REPEATED[header->id]);
}

static void index_headers(struct sip_message *message, slice *rest)
{
    struct sip_header header;
    enum sip_line kind;

    while ((kind = scan_header(rest, &header)) == SIP_LINE_HEADER || kind == SIP_LINE_BROKEN) {
        if (kind == SIP_LINE_HEADER)
            add_header(message, &header);
        else
            note_fault(message, SIP_MALFORMED, "bad header line");
    }
    require(message, kind == SIP_LINE_EMPTY, "no empty line after the headers");
}

/* Section 18.3: bytes past Content-Length are dropped; without it the body is all that is left. */
static void find_body(struct sip_message *message, slice rest)
{
    slice declared = sip_header_value(message, SIP_CONTENT_LENGTH);
    uint64_t length = rest.len;

    if (declared.ptr != NULL)
        require(message, slice_to_number(declared, &length), "bad Content-Length");
    require(message, length <= rest.len, "the body is shorter than Content-Length");
    message->body = slice_head(rest, length < rest.len ? (size_t)length : rest.len);
    message->text.len -= rest.len - message->body.len;
}

static void parse_cseq(struct sip_message *message)
{
    slice method = SLICE_ABSENT;

    require(message, sip_cseq_parse(sip_header_value(message, SIP_CSEQ), &message->cseq, &method),
            "bad or missing CSeq");
    if (message->is_request)
        require(message, slice_equal(method, message->method_name), "CSeq names another method");
    else
        set_method(message, method);
}

static void parse_max_forwards(struct sip_message *message)
{
    slice value = sip_header_value(message, SIP_MAX_FORWARDS);
    uint64_t hops;

    message->max_forwards = SIP_NO_MAX_FORWARDS;
    if (slice_to_number(value, &hops) && hops <= 255)
        message->max_forwards = (int)hops;
    else
        require(message, value.ptr == NULL, "bad Max-Forwards");
}

static void parse_required_headers(struct sip_message *message)
{
    slice vias = sip_header_value(message, SIP_VIA);

    message->has_via = sip_via_parse(scan_element(&vias), &message->via);
    require(message, message->has_via, "bad or missing Via");
    require(message, sip_name_addr_parse(sip_header_value(message, SIP_FROM), &message->from),
            "bad or missing From");
    require(message, sip_name_addr_parse(sip_header_value(message, SIP_TO), &message->to),
            "bad or missing To");
    message->call_id = sip_header_value(message, SIP_CALL_ID);
    require(message, message->call_id.len > 0 && scan_all(message->call_id, SIP_CHAR_VISIBLE),
            "bad or missing Call-ID");
    parse_cseq(message);
    parse_max_forwards(message);
}

FLATTENED enum sip_fault sip_parse(slice text, struct sip_message *message)
{
    memset(message, 0, offsetof(struct sip_message, headers));
    if (text.len > SIP_MESSAGE_MAX)
        note_fault(message, SIP_TOO_LARGE, "more than 65535 bytes");
    text = slice_head(text, SIP_MESSAGE_MAX);
    /* Section 7.5: line ends before the start line are ignored. */
    while (slice_starts_with(text, SLICE("\r\n")))
        text = slice_skip(text, 2);
    message->text = text;
    parse_start_line(message, &text);
    index_headers(message, &text);
    find_body(message, text);
    parse_required_headers(message);
    return message->fault;
}

struct sip_header sip_header_at(const struct sip_message *message, size_t index)
{
    const struct sip_header_place *place = &message->headers[index];

    return (struct sip_header){
        .id = (enum sip_header_id)place->id,
        .line = {message->text.ptr + place->line, place->line_len},
        .value = {message->text.ptr + place->value, place->value_len},
    };
}

slice sip_header_value(const struct sip_message *message, enum sip_header_id id)
{
    size_t first = message->first_header[id];

    return first == 0 ? SLICE_ABSENT : sip_header_at(message, first - 1).value;
}

struct sip_cursor sip_cursor(const struct sip_message *message, enum sip_header_id id)
{
    size_t first = message->first_header[id];

    return (struct sip_cursor){message, id, first == 0 ? message->header_count : first - 1,
                               SLICE_ABSENT};
}

bool sip_next_value(struct sip_cursor *cursor, slice *value)
{
    while (cursor->next < cursor->message->header_count) {
        size_t index = cursor->next++;

        if (cursor->message->headers[index].id == cursor->id) {
            *value = sip_header_at(cursor->message, index).value;
            return true;
        }
    }
    return false;
}

bool sip_next_element(struct sip_cursor *cursor, slice *element)
{
    if (cursor->rest.ptr == NULL && !sip_next_value(cursor, &cursor->rest))
        return false;
    bool ends_in_comma = cursor->rest.len > 0 && cursor->rest.ptr[cursor->rest.len - 1] == ',';
    *element = scan_element(&cursor->rest);
    if (cursor->rest.len == 0 && !ends_in_comma)
        cursor->rest = SLICE_ABSENT;
    return true;
}

bool sip_first_address(const struct sip_message *message, enum sip_header_id id,
                       struct sip_name_addr *address)
{
    slice value = sip_header_value(message, id);

    return value.len > 0 && sip_name_addr_parse(scan_element(&value), address);
}

const struct sip_uri *sip_claimed_address(const struct sip_message *request)
{
    return request->method == SIP_REGISTER ? &request->to.uri : &request->from.uri;
}

slice sip_claimed_user(const struct sip_message *request, char *space, size_t size)
{
    struct writer user = {.data = space, .capacity = size};

    return percent_decode(&user, sip_claimed_address(request)->user) ? writer_text(&user)
                                                                     : SLICE("");
}

bool sip_lists_tag(const struct sip_message *message, enum sip_header_id id, slice tag)
{
    struct sip_cursor cursor = sip_cursor(message, id);
    slice element;

    while (sip_next_element(&cursor, &element)) {
        if (slice_equal_nocase(element, tag))
            return true;
    }
    return false;
}

bool sip_is_first_hop(const struct sip_message *request)
{
    struct sip_cursor vias = sip_cursor(request, SIP_VIA);
    size_t count = 0;
    slice via;

    while (count < 2 && sip_next_element(&vias, &via))
        count++;
    return count == 1;
}
