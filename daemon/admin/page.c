/* The status page. It has no script or outside asset, and all text goes through write_html(). */
#include "admin/calls.h"
#include "admin/state.h"
#include "base/escape.h"

/* So that the worst that phones can send still fits REPLY_MAX. */
enum { CELL_MAX = 120, BINDINGS_SHOWN = 200, CALLS_SHOWN = 50, REFUSALS_SHOWN = 50 };

static const char HEAD[] =
    "<!doctype html>\n<html lang=en><meta charset=utf-8><title>sipauthd</title>\n"
    "<meta name=viewport content=\"width=device-width\"><link rel=icon href=\"data:,\">\n"
    "<style>\n"
    ":root{color-scheme:light dark;--dim:#6b7280;--rule:#8884;--good:#15803d;--bad:#dc2626;"
    "--bar:#60a5fa}\n"
    "@media(prefers-color-scheme:dark){:root{--dim:#9ca3af;--good:#4ade80;--bad:#f87171}}\n"
    "body{font:14px/1.45 system-ui,sans-serif;max-width:78rem;margin:1.5rem auto;padding:0 1rem}\n"
    "h1{font-size:1.5rem;margin:0}h2{font-size:1.1rem;margin:1.6rem 0 .5rem}\n"
    "small,th,dt,.dim{color:var(--dim);font-weight:400}\n"
    "dl{display:flex;flex-wrap:wrap;gap:.5rem 2.5rem}dd{margin:0;font-size:1.4rem}\n"
    "table{border-collapse:collapse;width:100%}#pbx{width:auto}#pbx td{padding-right:3rem}\n"
    "th,td{text-align:left;vertical-align:top;padding:.25rem 1rem .25rem 0;"
    "border-bottom:1px solid var(--rule);overflow-wrap:anywhere}\n"
    ".short,th{white-space:nowrap}.good{color:var(--good)}.bad{color:var(--bad)}\n"
    "svg{width:100%}line{stroke:var(--rule)}text{fill:var(--dim);font-size:12px}\n"
    ".requests{fill:var(--bar);color:var(--bar)}.refusals{fill:var(--bad);color:var(--bad)}\n"
    "input,button{font:inherit;padding:.2rem .5rem}form{margin-bottom:.5rem}\n"
    "</style>\n";

static void write_cell(struct writer *out, const char *class, slice text)
{
    write_literal(out, "<td class=\"");
    write_string(out, class);
    write_literal(out, "\">");
    write_html(out, slice_head(text, CELL_MAX));
    write_string(out, text.len > CELL_MAX ? "&hellip;" : "");
}

static void write_duration(struct writer *out, uint32_t seconds)
{
    static const struct {
        uint32_t seconds;
        const char *name;
    } UNITS[] = {{86400, " d"}, {3600, " h"}, {60, " min"}, {1, " s"}};
    size_t unit = 0;

    while (unit + 1 < COUNT_OF(UNITS) && seconds < 2 * UNITS[unit].seconds)
        unit++;
    write_number(out, seconds / UNITS[unit].seconds);
    write_string(out, UNITS[unit].name);
}

static uint32_t seconds_since(uint32_t then, uint32_t now)
{
    return now > then ? now - then : 0;
}

static void write_source_cell(struct writer *out, const struct flow *flow)
{
    write_literal(out, "<td class=short>");
    write_address(out, &flow->peer);
    write_literal(out, " <small>");
    write_string(out, transport_name(flow->transport));
    write_literal(out, "</small>");
}

static void write_figure(struct writer *out, const char *name, uint64_t number)
{
    write_literal(out, "<div><dt>");
    write_string(out, name);
    write_literal(out, "<dd>");
    write_number(out, number);
    write_literal(out, "</div>");
}

static void write_summary(struct writer *out, const struct admin *admin,
                          const struct binding_scan *scan)
{
    const struct admin_parts *parts = &admin->parts;
    const struct dialog_counts *counts = dialogs_counts(parts->dialogs);

    write_literal(out, "<h1>sipauthd <small>" SIPAUTH_VERSION ", up ");
    write_duration(out, seconds_since(admin->started, scan->now));
    write_literal(out, "</small></h1>\n<dl>");
    write_figure(out, "Accounts", store_accounts(parts->store)->count);
    write_figure(out, "Registered addresses", scan->address_count);
    write_figure(out, "Bindings", scan->binding_count);
    write_figure(out, "Calls", counts->ringing + counts->up);
    write_figure(out, "Subscriptions", counts->subscriptions);
    write_figure(out, "Connections", net_connection_count(parts->net));
    write_figure(out, "Transactions", txn_count(parts->txns));
    write_string(out, store_is_failing(parts->store)
                          ? "<div><dt>Store<dd class=bad>failing</div></dl>\n"
                          : "<div><dt>Store<dd class=good>ok</div></dl>\n");
    write_literal(
        out, "<h2>Traffic <small>in each 10 seconds: <span class=requests>&#9632;</span> requests,"
             " of which <span class=refusals>&#9632;</span> refused</small></h2>\n");
    write_traffic_plot(out, &parts->monitor->stats);
}

static void write_server(const struct server_health *server, void *context)
{
    struct writer *out = context;
    char address[ADDRESS_TEXT_SIZE];

    write_literal(out, "\n<tr>");
    write_cell(out, "", server->name);
    write_cell(out, "",
               server->address != NULL ? sipauth_text(address_text(server->address, address))
                                       : SLICE("none"));
    write_cell(out, server->is_up ? "good" : "bad", server->is_up ? SLICE("up") : SLICE("down"));
}

static void count_server(const struct server_health *server, void *count)
{
    (void)server;
    ++*(size_t *)count;
}

static void write_pbx(struct writer *out, const struct admin *admin)
{
    size_t count = 0;

    servers_visit_pbx(admin->parts.servers, count_server, &count);
    if (count == 0)
        return;
    write_literal(out, "<h2>PBX</h2>\n<table id=pbx><tr><th>Server<th>Address<th>Health");
    servers_visit_pbx(admin->parts.servers, write_server, out);
    write_literal(out, "</table>\n");
}

struct call_rows {
    struct writer *out;
    uint32_t now;
    size_t count;
};

static bool write_call_row(const struct dialog *dialog, void *context)
{
    struct call_rows *rows = context;
    struct writer *out = rows->out;

    if (!dialog->has_call)
        return true;
    write_literal(out, "\n<tr>");
    write_cell(out, "", dialog_payer(dialog)->name);
    write_cell(out, "", dialog->ends[CALLER].uri);
    write_cell(out, "", dialog->dialled);
    write_literal(out, "<td class=short>");
    write_address(out, &dialog->source);
    write_cell(out, "short", sipauth_text(call_state(dialog)));
    write_literal(out, "<td class=short>");
    write_duration(out,
                   seconds_since(dialog->answer != 0 ? dialog->answer : dialog->start, rows->now));
    write_cell(out, "dim", dialog->call_id);
    return ++rows->count < CALLS_SHOWN;
}

static void write_calls(struct writer *out, const struct dialogs *dialogs, uint32_t now)
{
    const struct dialog_counts *counts = dialogs_counts(dialogs);

    if (counts->ringing + counts->up == 0)
        return;
    write_literal(out, "<h2>Calls</h2>\n<table id=calls>"
                       "<tr><th>Account<th>Caller<th>Callee<th>Source<th>State<th>For<th>Call-ID");
    dialogs_visit(dialogs, write_call_row, &(struct call_rows){out, now, 0});
    write_literal(out, "</table>\n");
    if (counts->ringing + counts->up > CALLS_SHOWN)
        write_literal(out, "<p class=dim><code>sipauthctl calls</code> lists the others.\n");
}

static const struct history_entry *next_refusal(const struct history *history,
                                                struct history_cursor *cursor)
{
    const struct history_entry *entry;

    while ((entry = history_next(history, cursor)) != NULL &&
           entry->verdict.reason == REASON_ACCEPTED) {
    }
    return entry;
}

static void write_refusals(struct writer *out, const struct history *history, uint32_t now)
{
    struct history_cursor cursor = {0};
    const struct history_entry *refusal;

    write_literal(out, "<h2>Recent refusals</h2>\n");
    if (next_refusal(history, &(struct history_cursor){0}) == NULL) {
        write_literal(out, "<p class=dim>None since the start.\n");
        return;
    }
    write_literal(out, "<table id=refusals>"
                       "<tr><th>When<th>Source<th>Request<th>User<th>Reason<th>Client<th>Detail");
    for (size_t shown = 0;
         shown < REFUSALS_SHOWN && (refusal = next_refusal(history, &cursor)) != NULL; shown++) {
        write_literal(out, "\n<tr><td class=short>");
        write_duration(out, seconds_since(refusal->time, now));
        write_literal(out, " ago");
        write_source_cell(out, &refusal->flow);
        write_cell(out, "short", sip_method_name(refusal->method));
        write_literal(out, " <small>");
        write_number(out, refusal->status);
        write_literal(out, "</small>");
        write_cell(out, "", verdict_text(&refusal->verdict.user));
        write_cell(out, "short bad", sipauth_text(reason_info(refusal->verdict.reason)->name));
        write_cell(out, "", verdict_text(&refusal->client));
        write_cell(out, "", verdict_text(&refusal->verdict.detail));
    }
    write_literal(out, "</table>\n");
}

/* Returns how many addresses it has shown. */
static size_t write_binding_rows(struct writer *out, const struct binding_scan *scan)
{
    struct binding binding;
    size_t rows = 0;
    size_t shown = 0;

    write_literal(out, "<table id=bindings>"
                       "<tr><th>Address<th>Source<th>Client<th>Algorithm<th>Expires in<th>Contact");
    for (; shown < scan->page_count && rows < BINDINGS_SHOWN; shown++) {
        slice bindings = scan->page[shown]->bindings;

        for (; binding_next(&bindings, scan->now, &binding); rows++) {
            write_literal(out, "\n<tr>");
            write_cell(out, "", scan->page[shown]->name);
            write_source_cell(out, &binding.flow);
            write_cell(out, "", binding.user_agent);
            write_cell(out, "short", binding.algorithm);
            write_literal(out, "<td class=short>");
            write_duration(out, binding.expires - scan->now);
            write_cell(out, "dim", binding.uri);
        }
    }
    write_literal(out, "</table>\n");
    return shown;
}

static void write_page_link(struct writer *out, const struct binding_scan *scan, slice after,
                            const char *text)
{
    write_literal(out, " &middot; <a href=\"?q=");
    write_url_value(out, sipauth_text(scan->query.search));
    write_literal(out, "&amp;after=");
    write_url_value(out, after);
    write_literal(out, "#registered\">");
    write_string(out, text);
    write_literal(out, "</a>");
}

static void write_bindings(struct writer *out, const struct binding_scan *scan)
{
    write_literal(out, "<h2 id=registered>Registered</h2>\n<form action=#registered>"
                       "<input type=search name=q size=36 aria-label=Search"
                       " placeholder=\"Address, source, client or algorithm\" value=\"");
    write_html(out, sipauth_text(scan->query.search));
    write_literal(out, "\"> <button>Search</button></form>\n");
    if (scan->page_count == 0) {
        write_string(out, scan->address_count == 0 ? "<p class=dim>Nobody is registered.\n"
                                                   : "<p class=dim>Nothing matches.\n");
        return;
    }
    size_t shown = write_binding_rows(out, scan);
    write_literal(out, "<p id=paging>Addresses ");
    write_number(out, scan->before_count + 1);
    write_literal(out, " to ");
    write_number(out, scan->before_count + shown);
    write_literal(out, " of ");
    write_number(out, scan->match_count);
    if (scan->before_count > 0)
        write_page_link(out, scan, SLICE(""), "First");
    if (scan->before_count + shown < scan->match_count)
        write_page_link(out, scan, scan->page[shown - 1]->name, "Next");
    write_char(out, '\n');
}

void write_page(struct writer *out, const struct admin *admin, const struct binding_scan *scan)
{
    write_string(out, HEAD);
    write_summary(out, admin, scan);
    write_pbx(out, admin);
    write_calls(out, admin->parts.dialogs, scan->now);
    write_bindings(out, scan);
    write_refusals(out, &admin->parts.monitor->history, scan->now);
    write_literal(out, "</html>\n");
}
