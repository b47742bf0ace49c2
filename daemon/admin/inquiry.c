/*
 * The control commands that look into one user or address. Their first two arguments say whom: an
 * IP address and nothing, or a user and a realm, which is empty for any.
 */
#include "admin/control.h"
#include "base/escape.h"
#include "store/account.h"

enum { ATTEMPTS_SHOWN = 50, BANS_SHOWN = 1000 };

/* In JSON a byte of the realm or the login may take six. The rest covers the reply's end too. */
enum { BAN_TEXT_MAX = 2 * 6 * REALM_NAME_MAX + 256 };

_Static_assert((int)TRACE_ALIASES_SIZE > (int)ALIASES_TEXT_MAX, "a trace holds all aliases");

static struct filter read_filter(slice *arguments)
{
    struct filter filter = {0};
    slice first = control_next_argument(arguments);

    verdict_text_set(&filter.realm, control_next_argument(arguments));
    filter.is_address = filter.realm.len == 0 && address_parse_ip(first, &filter.address);
    verdict_text_set(&filter.user, first);
    return filter;
}

static const struct account *account_of(const struct admin *admin, const struct filter *filter)
{
    return account_by_name(store_accounts(admin->parts.store), verdict_text(&filter->realm),
                           verdict_text(&filter->user));
}

/* Starts an object in an array, after a comma unless it is the first. */
static void open_element(struct writer *out, const char *first_name, uint64_t first_value)
{
    write_string(out, out->data[out->len - 1] == '[' ? "{\"" : ", {\"");
    write_string(out, first_name);
    write_literal(out, "\": ");
    write_number(out, first_value);
}

static void write_origin(struct writer *out, const struct flow *flow, enum sip_method method)
{
    char source[ADDRESS_TEXT_SIZE];

    write_json_member(out, "source", sipauth_text(address_text(&flow->peer, source)));
    write_json_member(out, "transport", sipauth_text(transport_name(flow->transport)));
    write_json_member(out, "method", sip_method_name(method));
}

struct inquiry {
    struct admin *admin;
    struct filter filter;
    const struct account *account; /* whose aliases count too; may be NULL */
    struct writer out;
    size_t shown;
};

static bool is_wanted(const struct inquiry *inquiry, const struct flow *flow, slice realm,
                      slice login, slice address)
{
    const struct filter *filter = &inquiry->filter;

    if (filter->is_address)
        return address_same_ip(&filter->address, &flow->peer);
    return filter_matches_realm(filter, realm) &&
           (filter_matches_user(filter, login) || filter_matches_user(filter, address) ||
            (inquiry->account != NULL && account_owns(inquiry->account, address)));
}

static void write_history_entry(struct writer *out, const struct history_entry *entry)
{
    const struct verdict *verdict = &entry->verdict;

    open_element(out, "time", entry->time);
    write_origin(out, &entry->flow, entry->method);
    write_json_number(out, "status", entry->status);
    write_json_member(out, "reason", sipauth_text(reason_info(verdict->reason)->name));
    write_json_member(out, "realm", verdict_text(&verdict->realm));
    write_json_member(out, "user",
                      verdict_text(verdict->user.len > 0 ? &verdict->user : &entry->address));
    write_json_member(out, "algorithm",
                      verdict->algorithm != SIPAUTH_UNKNOWN_ALGORITHM
                          ? algorithm_name(verdict->algorithm)
                          : SLICE_ABSENT);
    write_json_member(out, "client", verdict_text(&entry->client));
    write_json_member(out, "detail", verdict_text(&verdict->detail));
    write_char(out, '}');
}

static bool write_unanswered(void *value, void *context)
{
    const struct unanswered_challenge *entry = value;
    struct inquiry *inquiry = context;
    const struct clock *clock = inquiry->admin->parts.clock;
    struct writer *out = &inquiry->out;
    char space[ALGORITHMS_TEXT_MAX];
    struct writer offered = WRITER_ON(space);
    /* A realm's name that was cut to fit says nothing. */
    slice realm =
        strlen(entry->realm) + 1 < sizeof(entry->realm) ? sipauth_text(entry->realm) : SLICE("");

    if (inquiry->shown == ATTEMPTS_SHOWN ||
        !is_wanted(inquiry, &entry->flow, realm, SLICE(""), sipauth_text(entry->user)))
        return true;
    inquiry->shown++;
    write_algorithms(&offered, entry->offered);
    open_element(out, "time", clock_unix(clock) - (clock_now(clock) - entry->since) / 1000);
    write_origin(out, &entry->flow, entry->method);
    write_json_number(out, "status", entry->method == SIP_REGISTER ? 401 : 407);
    write_json_member(out, "reason", SLICE("unanswered"));
    write_json_member(out, "realm", sipauth_text(entry->realm));
    write_json_member(out, "user", sipauth_text(entry->user));
    write_json_member(out, "algorithm", SLICE_ABSENT);
    write_json_member(out, "client",
                      entry->client[0] != '\0' ? sipauth_text(entry->client) : SLICE_ABSENT);
    write_json_member(out, "detail", writer_text(&offered));
    write_char(out, '}');
    return true;
}

/* Unanswered challenges, with what they offered as detail; then verdicts, newest first. */
void serve_why(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    struct monitor *monitor = admin->parts.monitor;
    struct inquiry inquiry = {
        .admin = admin, .filter = read_filter(&arguments), .out = WRITER_ON(admin->reply)};
    struct history_cursor cursor = {0};
    const struct history_entry *entry;

    inquiry.account = account_of(admin, &inquiry.filter);
    write_literal(&inquiry.out, "{\"attempts\": [");
    cache_visit(monitor->unanswered.challenges, write_unanswered, &inquiry);
    for (size_t shown = 0;
         shown < ATTEMPTS_SHOWN && (entry = history_next(&monitor->history, &cursor)) != NULL;) {
        /* A login that is unknown in one realm may have been meant for any other. */
        slice realm = entry->verdict.reason == REASON_UNKNOWN_ACCOUNT
                          ? SLICE("")
                          : verdict_text(&entry->verdict.realm);

        if (!is_wanted(&inquiry, &entry->flow, realm, verdict_text(&entry->verdict.user),
                       verdict_text(&entry->address)))
            continue;
        write_history_entry(&inquiry.out, entry);
        shown++;
    }
    write_literal(&inquiry.out, "]}");
    control_reply(connection, &inquiry.out);
}

static void write_ban(const struct ban *ban, void *context)
{
    struct inquiry *inquiry = context;
    struct writer *out = &inquiry->out;
    char space[ADDRESS_TEXT_SIZE];
    struct writer source = WRITER_ON(space);
    bool has_login = ban->login[0] != '\0';

    if (inquiry->shown++ >= BANS_SHOWN || out->capacity - out->len < BAN_TEXT_MAX)
        return;
    write_ip(&source, &ban->source);
    write_string(&source, ban->source.is_ipv6 ? "/64" : "");
    open_element(out, "seconds",
                 (ban->until - clock_now(inquiry->admin->parts.clock) + 999) / 1000);
    write_json_member(out, "source", ban->has_source ? writer_text(&source) : SLICE_ABSENT);
    write_json_member(out, "realm", has_login ? sipauth_text(ban->realm) : SLICE_ABSENT);
    write_json_member(out, "user", has_login ? sipauth_text(ban->login) : SLICE_ABSENT);
    write_json_number(out, "strikes", ban->strikes);
    write_char(out, '}');
}

/* It takes no arguments. `total` may be more than are listed. */
void serve_bans(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    struct inquiry inquiry = {.admin = admin, .out = WRITER_ON(admin->reply)};

    (void)arguments;
    write_literal(&inquiry.out, "{\"bans\": [");
    bans_visit(admin->parts.bans, write_ban, &inquiry);
    write_char(&inquiry.out, ']');
    write_json_number(&inquiry.out, "total", inquiry.shown);
    write_char(&inquiry.out, '}');
    control_reply(connection, &inquiry.out);
}

void serve_unban(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    struct filter filter = read_filter(&arguments);
    const struct login_attempt login_attempt = {.address =
                                                    filter.is_address ? &filter.address : NULL,
                                                .realm = verdict_text(&filter.realm),
                                                .login = verdict_text(&filter.user)};

    control_reply_removed(connection, bans_unban(admin->parts.bans, &login_attempt));
}

/* A third argument is the `id` from the last reply; without it, a new trace begins. */
void serve_trace(struct admin *admin, struct admin_connection *connection, slice arguments)
{
    struct traces *traces = &admin->parts.monitor->traces;
    struct filter filter = read_filter(&arguments);
    struct writer out = WRITER_ON(admin->reply);
    uint64_t id;
    bool is_going = slice_to_number(control_next_argument(&arguments), &id);
    struct trace *trace = is_going ? traces_renew(traces, id) : traces_begin(traces, &filter);

    if (trace == NULL) {
        control_reply_error(connection,
                            is_going ? "the trace has ended" : "too many traces are running");
        return;
    }
    const struct account *account = account_of(admin, &trace->filter);
    slice_to_string(sipauth_text(account != NULL ? account->aliases : ""), trace->aliases,
                    sizeof(trace->aliases));
    write_literal(&out, "{\"events\": [");
    write_slice(&out, slice_head(writer_text(&trace->events),
                                 trace->events.len > 0 ? trace->events.len - 1 : 0));
    write_char(&out, ']');
    write_json_number(&out, "id", trace->id);
    write_json_number(&out, "lost", trace->lost);
    write_char(&out, '}');
    trace->events.len = trace->lost = 0;
    control_reply(connection, &out);
}
