#include "pbx/register.h"

#include <stdlib.h>

#include "base/container.h"
#include "sip/request.h"
#include "sip/scan.h"
#include "txn/client.h"

enum { ASKED_EXPIRY_S = 3600, CSEQ_PERIOD = 1 << 30 };

struct own_register {
    const struct upstream_parts *parts;
    struct register_order order; /* its texts follow */
    struct register_result result;
    struct client_txn *txn;
    struct timer timer;
    bool wants_retry;
    char text[];
};

static void write_aor(struct writer *out, const char *name, const struct register_order *order)
{
    write_string(out, name);
    write_literal(out, ": <sip:");
    write_uri_user(out, order->user);
    write_char(out, '@');
    write_slice(out, order->domain);
    write_char(out, '>');
}

/* RFC 3261 section 10.2 wants it the same each time, and FreeSWITCH finds the binding by it. */
static void write_call_id(struct writer *out, const struct own_register *request)
{
    const struct address *local = &request->result.flow.local;

    write_literal(out, "Call-ID: ");
    write_hex(out, request->order.user.ptr, request->order.user.len);
    write_char(out, '.');
    write_number(out, table_hash_bytes(request->order.domain, address_ip(local)) ^ local->port);
    write_literal(out, "\r\n");
}

static void write_contact(struct writer *out, const struct own_register *request)
{
    const struct flow *flow = &request->result.flow;

    write_literal(out, "Contact: <sip:");
    write_uri_user(out, request->order.user);
    write_char(out, '@');
    write_own_address(out, request->parts->config, flow);
    if (flow->transport != TRANSPORT_UDP) {
        write_literal(out, ";transport=");
        write_string(out, transport_name(flow->transport));
    }
    write_literal(out, ";" CONTACT_REALM_PARAM "=");
    write_slice(out, request->order.domain);
    write_literal(out, ">\r\n");
    write_number_header(out, "Expires",
                        request->order.action == REGISTER_BIND ? ASKED_EXPIRY_S : 0);
}

static void write_register(struct writer *out, const struct own_register *request,
                           const struct branch_id *id)
{
    const struct register_order *order = &request->order;
    const struct sip_uri uri = {.scheme = SIP_SCHEME_SIP, .host = order->domain};

    write_request_line(out, SLICE("REGISTER"), &uri);
    write_via_start(out, request->parts->config, &request->result.flow);
    write_branch(out, SLICE(""), id);
    write_literal(out, "\r\n");
    write_aor(out, "From", order);
    write_literal(out, ";tag=");
    write_hex(out, id->bytes, sizeof(id->bytes));
    write_literal(out, "\r\n");
    write_aor(out, "To", order);
    write_literal(out, "\r\n");
    write_call_id(out, request);
    write_literal(out, "CSeq: ");
    write_number(out, request->result.cseq);
    write_literal(out, " REGISTER\r\nUser-Agent: sipauthd\r\n");
    write_number_header(out, "Max-Forwards", SIP_INITIAL_MAX_FORWARDS);
    if (order->action != REGISTER_QUERY)
        write_contact(out, request);
    write_login_header(out, order->login, SLICE("REGISTER"), &uri, SLICE(""));
    write_body(out, SLICE(""));
}

/* Ours is known by its parameter, since Asterisk may rewrite the host and the port. */
static void read_contacts(struct own_register *request, const struct sip_message *response)
{
    struct sip_cursor contacts = sip_cursor(response, SIP_CONTACT);
    struct register_result *result = &request->result;
    struct sip_name_addr contact;
    uint64_t seconds;
    slice element;
    slice value;

    while (sip_next_element(&contacts, &element)) {
        if (!sip_name_addr_parse(element, &contact) ||
            !sip_uri_param(&contact.uri, SLICE(CONTACT_REALM_PARAM), &value))
            continue;
        result->is_listed_twice = result->is_listed;
        result->is_listed = true;
        if (sip_param_find(contact.params, SLICE("expires"), &value) &&
            slice_to_number(value, &seconds) && seconds > result->expires)
            result->expires = seconds < ASKED_EXPIRY_S ? (uint32_t)seconds : ASKED_EXPIRY_S;
    }
    if (result->expires == 0)
        result->expires = slice_to_number(sip_header_value(response, SIP_EXPIRES), &seconds) &&
                                  seconds > 0 && seconds < ASKED_EXPIRY_S
                              ? (uint32_t)seconds
                              : ASKED_EXPIRY_S;
}

static void on_response(void *context, struct message *response)
{
    struct own_register *request = context;
    const struct sip_message *sip = &response->sip;
    struct verdict *verdict = &request->result.verdict;

    if (sip->status < 200)
        return;
    request->result.status = sip->status;
    enum login_step step = login_take_response(request->order.login, sip, verdict);
    request->wants_retry = step == LOGIN_RETRY;
    if (step != LOGIN_PASSED)
        return;
    if (sip->status < 300) {
        verdict->reason = REASON_ACCEPTED;
        verdict->detail.len = 0;
        read_contacts(request, sip);
    } else if (sip->status != 403 || request->order.action != REGISTER_QUERY ||
               !login_take_forbidden(request->order.login, verdict)) {
        verdict->reason = verdict_explain(verdict, REASON_PBX_REFUSED,
                                          "the PBX answers our REGISTER with %u %.*s", sip->status,
                                          SLICE_ARGS(sip->phrase));
    }
}

static void finish(struct timer *timer)
{
    struct own_register *request = CONTAINER_OF(timer, struct own_register, timer);
    const struct register_order order = request->order;
    const struct register_result result = request->result;

    register_drop(request);
    order.done(order.context, &result);
}

static void send_register(struct own_register *request);

static void on_ended(void *context, enum client_end end)
{
    struct own_register *request = context;

    request->txn = NULL;
    if (end == CLIENT_ANSWERED && request->wants_retry)
        send_register(request);
    else
        finish(&request->timer);
}

static void send_register(struct own_register *request)
{
    const struct upstream_parts *parts = request->parts;
    struct register_result *result = &request->result;
    char space[8192];
    struct writer out = WRITER_ON(space);
    struct branch_id id;

    result->cseq++;
    result->status = 0;
    result->verdict.reason =
        verdict_explain(&result->verdict, REASON_PBX_DOWN, "the PBX does not answer our REGISTER");
    branch_id_new(parts->txns, &id);
    write_register(&out, request, &id);
    if (!out.overflowed)
        request->txn =
            client_txn_start(parts->txns, &result->flow, SIP_REGISTER, &id, writer_text(&out),
                             &(struct client_listener){on_response, on_ended, request});
    if (result->flow.is_dialed)
        parts->sender.keep_open(parts->sender.context, &result->flow, 0, ASKED_EXPIRY_S);
    timer_start(parts->clock, &request->timer, request->txn != NULL ? request->order.timeout : 0);
}

struct own_register *register_start(const struct upstream_parts *parts,
                                    const struct register_order *order)
{
    struct own_register *request =
        order->login != NULL ? malloc(sizeof(*request) + order->user.len + order->domain.len)
                             : NULL;
    /* So that it goes on rising after a restart, under the same Call-ID. */
    uint32_t cseq = clock_unix(parts->clock) % CSEQ_PERIOD;

    if (request == NULL) {
        login_free(order->login);
        return NULL;
    }
    *request = (struct own_register){.parts = parts, .order = *order, .timer.fire = finish};
    char *space = request->text;
    request->order.user = slice_copy(&space, order->user);
    request->order.domain = slice_copy(&space, order->domain);
    verdict_init(&request->result.verdict);
    request->result.cseq = order->cseq > cseq ? order->cseq : cseq;
    request->result.flow = hop_flow(&order->server, &parts->sender);
    login_begin(order->login, &request->result.flow.peer, SIP_REGISTER, false);
    send_register(request);
    return request;
}

void register_drop(struct own_register *request)
{
    if (request == NULL)
        return;
    if (request->txn != NULL)
        client_txn_drop(request->txn);
    timer_stop(request->parts->clock, &request->timer);
    login_free(request->order.login);
    free(request);
}
