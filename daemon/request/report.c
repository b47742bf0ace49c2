#include "request/report.h"

enum { FIELDS_MAX = 12 };

struct line {
    struct log_field fields[FIELDS_MAX];
    size_t count;
    char source[ADDRESS_TEXT_SIZE];
    char number[20];
};

static void add(struct line *line, const char *name, slice value)
{
    line->fields[line->count++] = (struct log_field){name, value};
}

/* At most one in a line. */
static void add_number(struct line *line, const char *name, uint64_t number)
{
    struct writer digits = WRITER_ON(line->number);

    write_number(&digits, number);
    add(line, name, writer_text(&digits));
}

static void begin(struct line *line, const struct message *message)
{
    line->count = 0;
    add(line, "source", sipauth_text(address_text(&message->flow.peer, line->source)));
    add(line, "transport", sipauth_text(transport_name(message->flow.transport)));
}

static void add_who(struct line *line, const struct message *request, const struct verdict *verdict)
{
    add(line, "realm", verdict_text(&verdict->realm));
    add(line, "user", verdict_text(&verdict->user));
    if (verdict->algorithm != SIPAUTH_UNKNOWN_ALGORITHM)
        add(line, "algorithm", algorithm_name(verdict->algorithm));
    add(line, "client", sip_header_value(&request->sip, SIP_USER_AGENT));
}

void report_refusal(struct monitor *monitor, const struct message *request,
                    const struct verdict *verdict, unsigned status)
{
    bool is_first_challenge = verdict->reason == REASON_NO_CREDENTIALS;
    enum log_level level = is_first_challenge ? LEVEL_DEBUG : LEVEL_NOTICE;
    struct line line;

    monitor_note(monitor, request, verdict, status);
    if (!(verdict->is_guess ? log_admit_guess(level) : log_admit(level)))
        return;
    begin(&line, request);
    add(&line, "method", request->sip.method_name);
    add_number(&line, "status", status);
    add(&line, "reason", sipauth_text(reason_info(verdict->reason)->name));
    add_who(&line, request, verdict);
    add(&line, "detail", verdict_text(&verdict->detail));
    log_fields(level, is_first_challenge ? "challenged" : "refused", line.fields, line.count);
}

void report_registration(struct monitor *monitor, const struct message *request,
                         const struct verdict *verdict, const struct update_summary *summary)
{
    enum log_level level = summary->added + summary->removed > 0 ? LEVEL_INFO : LEVEL_DEBUG;
    const char *event = "queried";
    struct line line;

    monitor_note(monitor, request, verdict, 200);
    monitor->stats.registrations[verdict->algorithm]++;
    if (!log_admit(level))
        return;
    if (summary->added > 0)
        event = "registered";
    else if (summary->removed > 0)
        event = "unregistered";
    else if (summary->refreshed > 0)
        event = "refreshed";
    begin(&line, request);
    add_who(&line, request, verdict);
    if (summary->longest > 0)
        add_number(&line, "expires", summary->longest);
    log_fields(level, event, line.fields, line.count);
}

void report_proxied(void *context, const struct message *request, const struct verdict *verdict,
                    unsigned status)
{
    struct monitor *monitor = context;
    bool is_call = request->sip.method == SIP_INVITE && request->sip.to.tag.ptr == NULL;
    enum log_level level = is_call ? LEVEL_INFO : LEVEL_DEBUG;
    struct line line;

    if (verdict->reason != REASON_ACCEPTED && verdict->reason != REASON_PBX_REFUSED) {
        report_refusal(monitor, request, verdict, status);
        return;
    }
    if (verdict->is_proven)
        monitor_note(monitor, request, verdict, status);
    monitor->stats.calls[status / 100] += is_call;
    monitor->stats.registrations[verdict->algorithm] +=
        request->sip.method == SIP_REGISTER && status / 100 == 2;
    if (!log_admit(level))
        return;
    begin(&line, request);
    add(&line, "method", request->sip.method_name);
    add_number(&line, "status", status);
    add_who(&line, request, verdict);
    add(&line, "target", request->sip.uri.text);
    log_fields(level, is_call ? "call" : "forwarded", line.fields, line.count);
}

void report_dropped(const struct message *message, enum log_level level, const char *why)
{
    struct line line;

    if (!log_admit(level))
        return;
    begin(&line, message);
    add(&line, "detail", sipauth_text(why));
    log_fields(level, "dropped", line.fields, line.count);
}
