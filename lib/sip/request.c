#include "sip/request.h"

#include "sip/response.h"

void write_request_line(struct writer *out, slice method, const struct sip_uri *uri)
{
    write_slice(out, method);
    write_char(out, ' ');
    write_request_uri(out, uri);
    write_literal(out, " SIP/2.0\r\n");
}

static void write_follow_up(struct writer *out, const struct sip_message *invite, slice method,
                            slice to)
{
    struct sip_cursor routes = sip_cursor(invite, SIP_ROUTE);
    slice route;

    write_request_line(out, method, &invite->uri);
    write_header(out, "Via", invite->via.text);
    while (sip_next_value(&routes, &route))
        write_header(out, "Route", route);
    write_number_header(out, "Max-Forwards", SIP_INITIAL_MAX_FORWARDS);
    write_header(out, "From", sip_header_value(invite, SIP_FROM));
    write_header(out, "To", to);
    write_header(out, "Call-ID", invite->call_id);
    write_literal(out, "CSeq: ");
    write_number(out, invite->cseq);
    write_char(out, ' ');
    write_slice(out, method);
    write_literal(out, "\r\n");
}

void write_cancel(struct writer *out, const struct sip_message *invite, slice reason)
{
    write_follow_up(out, invite, SLICE("CANCEL"), sip_header_value(invite, SIP_TO));
    if (reason.len > 0)
        write_header(out, "Reason", reason);
    write_body(out, SLICE(""));
}

void write_ack(struct writer *out, const struct sip_message *invite,
               const struct sip_message *response)
{
    write_follow_up(out, invite, SLICE("ACK"), sip_header_value(response, SIP_TO));
    write_body(out, SLICE(""));
}
