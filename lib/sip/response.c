#include "sip/response.h"

#include "sip/scan.h"

static const struct {
    unsigned status;
    const char *phrase;
} PHRASES[] = {
    {200, "OK"},
    {401, "Unauthorized"},
    {407, "Proxy Authentication Required"},
    {100, "Trying"},
    {400, "Bad Request"},
    {403, "Forbidden"},
    {404, "Not Found"},
    {408, "Request Timeout"},
    {416, "Unsupported URI Scheme"},
    {420, "Bad Extension"},
    {423, "Interval Too Brief"},
    {430, "Flow Failed"},
    {439, "First Hop Lacks Outbound Support"},
    {440, "Max-Breadth Exceeded"},
    {480, "Temporarily Unavailable"},
    {481, "Call/Transaction Does Not Exist"},
    {482, "Loop Detected"},
    {483, "Too Many Hops"},
    {487, "Request Terminated"},
    {500, "Server Internal Error"},
    {503, "Service Unavailable"},
    {505, "Version Not Supported"},
    {513, "Message Too Large"},
};

/* A general phrase for a status that we never send. */
static const char *phrase_of(unsigned status)
{
    for (size_t i = 0; i < COUNT_OF(PHRASES); i++) {
        if (PHRASES[i].status == status)
            return PHRASES[i].phrase;
    }
    return "Request Failed";
}

void write_status_line(struct writer *out, unsigned status, slice phrase)
{
    write_literal(out, "SIP/2.0 ");
    write_number(out, status);
    write_char(out, ' ');
    write_slice(out, phrase);
    write_literal(out, "\r\n");
}

void write_header_line(struct writer *out, const struct sip_header *header)
{
    write_slice(out, header->line);
    write_literal(out, "\r\n");
}

void write_number_header(struct writer *out, const char *name, uint64_t value)
{
    char space[20];
    struct writer digits = WRITER_ON(space);

    write_number(&digits, value);
    write_header(out, name, writer_text(&digits));
}

void write_body(struct writer *out, slice body)
{
    write_number_header(out, "Content-Length", body.len);
    write_literal(out, "\r\n");
    write_slice(out, body);
}

static void write_top_via(struct writer *out, const struct sip_via *via,
                          const struct sip_source *source)
{
    slice params = via->source_params;
    struct sip_param param;

    write_slice(out, slice_head(via->text, via->text.len - params.len));
    while (scan_param(&params, &param)) {
        if (slice_equal_nocase(param.name, SLICE("received")) ||
            slice_equal_nocase(param.name, SLICE("rport")))
            continue;
        write_char(out, ';');
        write_slice(out, param.text);
    }
    if (source->received.ptr != NULL) {
        write_literal(out, ";received=");
        write_slice(out, source->received);
    }
    if (source->rport != 0) {
        write_literal(out, ";rport=");
        write_number(out, source->rport);
    }
}

void write_vias(struct writer *out, const struct sip_message *request,
                const struct sip_source *source)
{
    struct sip_cursor cursor = sip_cursor(request, SIP_VIA);
    slice value;

    if (request->has_via && sip_next_value(&cursor, &value)) {
        const char *top_end = request->via.text.ptr + request->via.text.len;

        write_literal(out, "Via: ");
        write_top_via(out, &request->via, source);
        write_slice(out, slice_between(top_end, value.ptr + value.len));
        write_literal(out, "\r\n");
    }
    while (sip_next_value(&cursor, &value))
        write_header(out, "Via", value);
}

ALWAYS_INLINE void echo_header(struct writer *out, const struct sip_message *request,
                               enum sip_header_id id, const char *name)
{
    slice value = sip_header_value(request, id);

    if (value.ptr != NULL)
        write_header(out, name, value);
}

FLATTENED void write_response(struct writer *out, const struct sip_message *request,
                              const struct sip_source *source, slice to_tag,
                              const struct sip_answer *answer)
{
    slice to = sip_header_value(request, SIP_TO);

    write_status_line(out, answer->status, sipauth_text(phrase_of(answer->status)));
    write_vias(out, request, source);
    echo_header(out, request, SIP_FROM, "From");
    if (to.ptr != NULL) {
        write_literal(out, "To: ");
        write_slice(out, to);
        if (request->to.tag.ptr == NULL && to_tag.len > 0) {
            write_literal(out, ";tag=");
            write_slice(out, to_tag);
        }
        write_literal(out, "\r\n");
    }
    echo_header(out, request, SIP_CALL_ID, "Call-ID");
    echo_header(out, request, SIP_CSEQ, "CSeq");
    write_slice(out, answer->headers);
    write_literal(out, "Content-Length: 0\r\n\r\n");
}
