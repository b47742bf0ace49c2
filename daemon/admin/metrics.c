/* Every label's values come from a fixed table or the configuration, never from the wire. */
#include "admin/state.h"
#include "dialog/change.h"

static void write_family(struct writer *out, const char *name, const char *type, const char *help)
{
    write_literal(out, "# HELP sipauthd_");
    write_string(out, name);
    write_char(out, ' ');
    write_string(out, help);
    write_literal(out, "\n# TYPE sipauthd_");
    write_string(out, name);
    write_char(out, ' ');
    write_string(out, type);
    write_char(out, '\n');
}

/* `label` may be NULL. */
static void write_sample(struct writer *out, const char *name, const char *label, slice value,
                         uint64_t number)
{
    write_literal(out, "sipauthd_");
    write_string(out, name);
    if (label != NULL) {
        write_char(out, '{');
        write_string(out, label);
        write_char(out, '=');
        write_quoted(out, value);
        write_char(out, '}');
    }
    write_char(out, ' ');
    write_number(out, number);
    write_char(out, '\n');
}

static void write_single(struct writer *out, const char *name, const char *type, const char *help,
                         uint64_t number)
{
    write_family(out, name, type, help);
    write_sample(out, name, NULL, SLICE_ABSENT, number);
}

static void write_counters(struct writer *out, const struct stats *stats)
{
    write_family(out, "requests_total", "counter", "New requests, by method.");
    for (enum sip_method method = 0; method < SIP_METHODS; method++)
        write_sample(out, "requests_total", "method", sip_method_name(method),
                     stats->requests[method]);
    write_single(out, "challenges_total", "counter",
                 "Requests without credentials that were challenged.",
                 stats->refusals[REASON_NO_CREDENTIALS]);
    write_single(out, "withheld_answers_total", "counter",
                 "Answers to unproven sources that were over the limit.", stats->withheld);
    write_family(out, "refusals_total", "counter", "Requests that were refused, by reason.");
    for (enum reason reason = 0; reason < REASON_COUNT; reason++) {
        if (reason != REASON_ACCEPTED && reason != REASON_NO_CREDENTIALS)
            write_sample(out, "refusals_total", "reason", sipauth_text(reason_info(reason)->name),
                         stats->refusals[reason]);
    }
    write_family(out, "registrations_total", "counter",
                 "REGISTER requests that got 200, by algorithm.");
    for (enum sipauth_algorithm each = SIPAUTH_MD5; (size_t)each < ALGORITHM_COUNT; each++)
        write_sample(out, "registrations_total", "algorithm", algorithm_name(each),
                     stats->registrations[each]);
    write_family(out, "calls_total", "counter",
                 "Calls that were forwarded, by the class of their final response.");
    for (int digit = 2; digit < STATUS_CLASSES; digit++)
        write_sample(out, "calls_total", "status",
                     (slice){(char[]){(char)('0' + digit), 'x', 'x'}, 3}, stats->calls[digit]);
}

static void write_dialogs(struct writer *out, const struct dialogs *dialogs)
{
    const struct dialog_counts *counts = dialogs_counts(dialogs);

    write_family(out, "calls_in_progress", "gauge", "Calls in progress, in the whole cluster.");
    write_sample(out, "calls_in_progress", "state", SLICE("ringing"), counts->ringing);
    write_sample(out, "calls_in_progress", "state", SLICE("up"), counts->up);
    write_single(out, "subscriptions", "gauge", "Subscriptions, in the whole cluster.",
                 counts->subscriptions);
    write_single(out, "dialog_memory_bytes", "gauge", "What counts against limits.dialog_memory.",
                 counts->memory);
    write_family(out, "calls_ended_total", "counter", "Calls that have ended, by what ended them.");
    for (enum ended_by each = 0; each < ENDED_BY_COUNT; each++)
        write_sample(out, "calls_ended_total", "ended_by", sipauth_text(ended_by_name(each)),
                     dialogs_ended(dialogs, each));
}

static void write_server(const struct server_health *server, void *context)
{
    struct writer *out = context;
    char address[ADDRESS_TEXT_SIZE];

    write_literal(out, "sipauthd_pbx_up{server=");
    write_quoted(out, server->name);
    write_literal(out, ",address=\"");
    write_string(out, server->address != NULL ? address_text(server->address, address) : "");
    write_string(out, server->is_up ? "\"} 1\n" : "\"} 0\n");
}

static void write_pbx(struct writer *out, const struct admin_parts *parts)
{
    size_t counts[2];

    write_family(out, "pbx_up", "gauge", "Whether an address of a PBX server is up.");
    servers_visit_pbx(parts->servers, write_server, out);
    servers_count_requests(parts->servers, &counts[0], &counts[1]);
    write_family(out, "pbx_requests", "gauge", "Requests for a PBX that await its first response.");
    write_sample(out, "pbx_requests", "state", SLICE("pending"), counts[0]);
    write_sample(out, "pbx_requests", "state", SLICE("queued"), counts[1]);
    registrations_count(parts->registrations, &counts[0], &counts[1]);
    write_family(out, "pbx_registrations", "gauge", "Addresses that we register at a PBX.");
    write_sample(out, "pbx_registrations", "state", SLICE("registered"), counts[0]);
    write_sample(out, "pbx_registrations", "state", SLICE("failing"), counts[1]);
}

void write_metrics(struct writer *out, const struct admin *admin, const struct binding_scan *scan)
{
    const struct admin_parts *parts = &admin->parts;

    write_family(out, "build_info", "gauge", "The version that is running.");
    write_sample(out, "build_info", "version", SLICE(SIPAUTH_VERSION), 1);
    write_single(out, "start_time_seconds", "gauge", "When the daemon started, in Unix time.",
                 admin->started);
    write_single(out, "accounts", "gauge", "Accounts, enabled or not.",
                 store_accounts(parts->store)->count);
    write_single(out, "bindings", "gauge", "Contacts that are registered.", scan->binding_count);
    write_single(out, "connections", "gauge", "Open SIP connections.",
                 net_connection_count(parts->net));
    write_single(out, "transactions", "gauge", "Live transactions.", txn_count(parts->txns));
    write_single(out, "store_up", "gauge", "Whether the last use of each database succeeded.",
                 !store_is_failing(parts->store));
    write_pbx(out, parts);
    write_dialogs(out, parts->dialogs);
    write_counters(out, &parts->monitor->stats);
}
