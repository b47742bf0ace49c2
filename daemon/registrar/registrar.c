#include "registrar/registrar.h"

#include "base/container.h"
#include "sip/response.h"

static struct registration *registration_of(struct store_request *request)
{
    return CONTAINER_OF(request, struct registration, store_request);
}

static bool edit(struct store_request *request, slice bindings, struct writer *replacement)
{
    struct registration *registration = registration_of(request);
    const struct update_summary *summary = &registration->summary;
    struct verdict *verdict = registration->verdict;

    verdict->reason =
        update_bindings(&registration->config, registration->sender, registration->request,
                        registration->now, bindings, replacement, &registration->summary, verdict);
    return verdict->reason == REASON_ACCEPTED &&
           summary->added + summary->refreshed + summary->removed > 0;
}

/* RFC 5626 sections 6 and 4.4.1. Only the phone's own neighbour can say how often to ping it. */
static void write_outbound(struct writer *out, const struct message *request)
{
    enum { DATAGRAM_PING_S = 29, STREAM_PING_S = 120 };

    if (!sip_lists_tag(&request->sip, SIP_SUPPORTED, SLICE("outbound")) &&
        !sip_lists_tag(&request->sip, SIP_REQUIRE, SLICE("outbound")))
        return;
    write_literal(out, "Require: outbound\r\n");
    if (sip_is_first_hop(&request->sip))
        write_number_header(out, "Flow-Timer",
                            request->flow.transport == TRANSPORT_UDP ? DATAGRAM_PING_S
                                                                     : STREAM_PING_S);
}

/* Working out the date costs more than the rest of a 200, and it changes once a second. */
static void write_date(struct writer *out, uint32_t now)
{
    static char space[64];
    static struct writer header;
    static uint32_t written_at;

    if (header.len == 0 || now != written_at) {
        header = WRITER_ON(space);
        write_date_header(&header, now);
        written_at = now;
    }
    write_slice(out, writer_text(&header));
}

/* Step 8, and RFC 3327 section 5.3. Clients look for their own Contact, so none is rewritten. */
static void write_bindings(struct writer *out, const struct registration *registration,
                           slice bindings)
{
    struct sip_cursor paths = sip_cursor(&registration->request->sip, SIP_PATH);
    struct binding binding;
    slice path;

    while (binding_next(&bindings, registration->now, &binding)) {
        write_literal(out, "Contact: <");
        write_slice(out, binding.uri);
        write_char(out, '>');
        write_slice(out, binding.params);
        write_literal(out, ";expires=");
        write_number(out, binding.expires - registration->now);
        write_literal(out, "\r\n");
    }
    while (sip_next_value(&paths, &path))
        write_header(out, "Path", path);
    if (registration->summary.is_outbound)
        write_outbound(out, registration->request);
    write_date(out, registration->now);
}

static void on_stored(struct store_request *request, enum store_result result, slice bindings)
{
    struct registration *registration = registration_of(request);
    struct verdict *verdict = registration->verdict;
    char space[REGISTRAR_HEADERS_MAX];
    struct writer headers = WRITER_ON(space);

    if (result != STORE_DONE) {
        verdict->reason =
            result == STORE_UNAVAILABLE ? REASON_STORE_UNAVAILABLE : REASON_OVERLOADED;
        verdict->detail.len = 0;
    } else if (verdict->reason == REASON_ACCEPTED) {
        write_bindings(&headers, registration, bindings);
    } else if (verdict->reason == REASON_INTERVAL_TOO_BRIEF) {
        write_number_header(&headers, "Min-Expires", registration->config.min_expires);
    }
    if (headers.overflowed) {
        verdict->reason = REASON_INTERNAL_ERROR;
        headers.len = 0;
    }
    registration->done(registration, writer_text(&headers));
}

void registrar_handle(struct registration *registration, struct store *store, const struct aor *aor,
                      uint32_t now)
{
    registration->now = now;
    registration->store_request = (struct store_request){edit, on_stored};
    store_bindings(store, aor, &registration->store_request);
}
