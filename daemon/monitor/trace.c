#include "monitor/trace.h"

#include "base/escape.h"
#include "monitor/redact.h"
#include "text/encoding.h"

enum { LEASE_MS = 5000, SHOWN_MAX = 16384 };

static bool is_active(const struct traces *traces)
{
    return traces->last_expiry != 0 && traces->last_expiry > clock_now(traces->clock);
}

static struct trace *lease(struct traces *traces, struct trace *trace)
{
    traces->last_expiry = trace->expires = clock_now(traces->clock) + LEASE_MS;
    return trace;
}

struct trace *traces_begin(struct traces *traces, const struct filter *filter)
{
    for (struct trace *trace = traces->slots; trace < traces->slots + TRACES_MAX; trace++) {
        if (trace->expires > clock_now(traces->clock))
            continue;
        trace->id = ++traces->last_id;
        trace->filter = *filter;
        trace->events = WRITER_ON(trace->space);
        trace->lost = 0;
        return lease(traces, trace);
    }
    return NULL;
}

struct trace *traces_renew(struct traces *traces, uint64_t id)
{
    for (struct trace *trace = traces->slots; trace < traces->slots + TRACES_MAX; trace++) {
        if (trace->id == id && trace->expires > clock_now(traces->clock))
            return lease(traces, trace);
    }
    return NULL;
}

static bool names_user(const struct trace *trace, const struct sip_uri *uri)
{
    char space[VERDICT_TEXT_MAX];
    struct writer user = WRITER_ON(space);

    if (!percent_decode(&user, uri->user) || user.len == 0)
        return false;
    for (slice aliases = sipauth_text(trace->aliases); aliases.len > 0;) {
        if (slice_equal(slice_split(&aliases, '\n'), writer_text(&user)))
            return true;
    }
    return filter_matches_user(&trace->filter, writer_text(&user));
}

static bool concerns(const struct trace *trace, const struct flow *flow,
                     const struct sip_message *message)
{
    if (trace->filter.is_address)
        return address_same_ip(&trace->filter.address, &flow->peer);
    return names_user(trace, &message->from.uri) || names_user(trace, &message->to.uri);
}

static void add_event(struct trace *trace, uint32_t now, const char *kind, const struct flow *flow,
                      slice text)
{
    struct writer *out = &trace->events;
    size_t start = out->len;
    char peer[ADDRESS_TEXT_SIZE];

    write_literal(out, "{\"time\": ");
    write_number(out, now);
    write_json_member(out, "kind", sipauth_text(kind));
    write_json_member(out, "peer", sipauth_text(address_text(&flow->peer, peer)));
    write_json_member(out, "transport", sipauth_text(transport_name(flow->transport)));
    write_json_member(out, "text", text);
    write_literal(out, "},");
    if (out->overflowed) {
        out->len = start;
        out->overflowed = false;
        trace->lost++;
    }
}

/* With a verdict, that is shown in place of the message. */
static void note(struct traces *traces, const char *kind, const struct flow *flow,
                 const struct sip_message *message, const struct verdict *verdict)
{
    char space[SHOWN_MAX];

    for (struct trace *trace = traces->slots; trace < traces->slots + TRACES_MAX; trace++) {
        struct writer text = WRITER_ON(space);

        if (trace->expires <= clock_now(traces->clock) || !concerns(trace, flow, message))
            continue;
        if (verdict == NULL) {
            write_redacted(&text, message);
        } else {
            write_string(&text, reason_info(verdict->reason)->name);
            write_string(&text, verdict->detail.len > 0 ? ": " : "");
            write_slice(&text, verdict_text(&verdict->detail));
        }
        add_event(trace, clock_unix(traces->clock), kind, flow, writer_text(&text));
    }
}

void traces_note_received(struct traces *traces, const struct message *message)
{
    if (is_active(traces))
        note(traces, "received", &message->flow, &message->sip, NULL);
}

void traces_note_sent(struct traces *traces, const struct flow *flow, slice bytes)
{
    struct sip_message message;

    if (!is_active(traces))
        return;
    sip_parse(bytes, &message);
    note(traces, "sent", flow, &message, NULL);
}

void traces_note_refusal(struct traces *traces, const struct message *request,
                         const struct verdict *verdict)
{
    if (is_active(traces))
        note(traces, "refused", &request->flow, &request->sip, verdict);
}
