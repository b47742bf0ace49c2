#include "server.h"

#include <stdlib.h>

#include "admin/admin.h"
#include "cluster/messages.h"
#include "request/report.h"

static bool open_server(struct server *server, struct error *error)
{
    const struct server_parts *parts = &server->parts;
    size_t transaction_memory = (size_t)parts->config->limits.transaction_memory << 20;

    server->node = store_node(parts->store);
    if (!table_init(&server->parked) ||
        (server->node != 0 && (server->forwarder = forwarder_new(parts)) == NULL))
        return fail(error, "out of memory, or OpenSSL failed");
    if (server->forwarder != NULL)
        server->parts.sender = forwarder_sender(server->forwarder);
    server->txns = txn_layer_new(parts->clock, parts->random, &parts->sender, transaction_memory);
    server->monitor = monitor_new(parts->config, parts->clock, parts->random);
    if (server->txns == NULL || server->monitor == NULL)
        return fail(error, "out of memory, or OpenSSL failed");
    server->auth =
        auth_new(parts->config, parts->clock, parts->random, parts->store, server->monitor, error);
    if (server->auth == NULL)
        return false;
    server->proxy = proxy_new(&(struct proxy_parts){parts->config, parts->clock, parts->random,
                                                    parts->sender, parts->store, server->txns,
                                                    report_proxied, server->monitor},
                              error);
    keepalive_configure(&server->keepalive, parts);
    if (server->proxy != NULL && server->node != 0)
        news_start(server);
    return server->proxy != NULL;
}

struct server *server_new(const struct server_parts *parts, struct error *error)
{
    struct server *server = calloc(1, sizeof(*server));

    if (server == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    server->parts = *parts;
    STAILQ_INIT(&server->admitted);
    if (open_server(server, error))
        return server;
    server_free(server);
    return NULL;
}

void server_free(struct server *server)
{
    if (server == NULL)
        return;
    keepalive_stop(&server->keepalive);
    proxy_free(server->proxy);
    auth_free(server->auth);
    txn_layer_free(server->txns);
    monitor_free(server->monitor);
    forwarder_free(server->forwarder);
    table_release(&server->parked);
    free(server);
}

void server_stop(struct server *server)
{
    server->is_stopping = true;
}

bool server_is_idle(const struct server *server)
{
    return server->parked.count == 0 && proxy_is_idle(server->proxy);
}

void server_abort(struct server *server)
{
    proxy_abort(server->proxy);
}

bool server_reconfigure(struct server *server)
{
    if (!proxy_reconfigure(server->proxy))
        return false;
    keepalive_configure(&server->keepalive, &server->parts);
    return true;
}

void server_show(struct server *server, struct admin_parts *admin)
{
    admin->txns = server->txns;
    admin->auth = server->auth;
    admin->proxy = server->proxy;
    admin->monitor = server->monitor;
}

size_t server_transactions(const struct server *server)
{
    return txn_count(server->txns);
}

static enum reason check_syntax(struct exchange *exchange)
{
    static const enum reason BY_FAULT[] = {
        [SIP_MALFORMED] = REASON_MALFORMED_REQUEST,
        [SIP_WRONG_VERSION] = REASON_UNSUPPORTED_VERSION,
        [SIP_TOO_LARGE] = REASON_MESSAGE_TOO_LARGE,
    };
    const struct sip_message *sip = &exchange->request->sip;

    if (sip->fault != SIP_WELL_FORMED)
        return verdict_explain(&exchange->verdict, BY_FAULT[sip->fault], "%s", sip->fault_detail);
    return sip->uri.scheme == SIP_SCHEME_OTHER ? REASON_UNSUPPORTED_SCHEME : REASON_ACCEPTED;
}

static bool is_for_server_itself(const struct exchange *exchange)
{
    const struct config *config = exchange->server->parts.config;
    const struct sip_uri *uri = &exchange->request->sip.uri;

    /* A phone's Contact may look like us, so one inside a dialog is for the proxy to judge. */
    return uri->user.len == 0 && exchange->request->sip.to.tag.ptr == NULL &&
           (realm_by_domain(config, uri->host) != NULL ||
            config_has_address(config, &exchange->request->flow, uri->host));
}

/* RFC 3261 section 11.2. Monitors and phones use it as a ping, so it is not challenged. */
static void answer_options(struct exchange *exchange)
{
    static const struct sip_answer ANSWER = {
        200, SLICE_INIT("Allow: REGISTER, OPTIONS\r\nSupported: " KNOWN_EXTENSIONS "\r\n")};
    enum reason reason = exchange_check_extensions(exchange, SIP_REQUIRE, SLICE(KNOWN_EXTENSIONS));

    if (reason != REASON_ACCEPTED)
        exchange_refuse(exchange, reason);
    else if (exchange_may_answer(exchange))
        txn_answer_statelessly(exchange->server->txns, exchange->request, &ANSWER);
}

void server_handle_request(struct server *server, struct message *request, enum spend_result spent)
{
    char space[AUTH_HEADERS_MAX];
    struct exchange exchange = {
        .server = server, .request = request, .headers = WRITER_ON(space), .spend.result = spent};

    verdict_init(&exchange.verdict);
    if (spent == SPEND_NOT_ASKED)
        stats_count_request(&server->monitor->stats, request->sip.method);
    enum reason reason = check_syntax(&exchange);
    if (reason == REASON_ACCEPTED && server->is_stopping && spent == SPEND_NOT_ASKED &&
        request->sip.to.tag.ptr == NULL)
        reason = verdict_explain(&exchange.verdict, REASON_OVERLOADED, "the daemon is stopping");
    if (request->sip.method == SIP_ACK) {
        if (reason == REASON_ACCEPTED)
            exchange_forward_ack(&exchange);
    } else if (reason != REASON_ACCEPTED) {
        exchange_refuse(&exchange, reason);
    } else if (request->sip.method == SIP_REGISTER) {
        exchange_register(&exchange);
    } else if (request->sip.method == SIP_CANCEL) {
        /* RFC 3261 section 16.10 would forward it, but each INVITE that we forward is known. */
        exchange_refuse(&exchange, REASON_NO_SUCH_TRANSACTION);
    } else if (request->sip.method == SIP_OPTIONS && is_for_server_itself(&exchange)) {
        answer_options(&exchange);
    } else {
        exchange_forward(&exchange);
    }
}

static void handle_response(struct server *server, struct message *response)
{
    if (response->sip.fault != SIP_WELL_FORMED)
        report_dropped(response, LEVEL_NOTICE, response->sip.fault_detail);
    else if (!txn_receive_response(server->txns, response) &&
             (server->forwarder == NULL || !forwarder_return(server->forwarder, response)))
        report_dropped(response, LEVEL_DEBUG, "a response to nothing that we sent");
}

static void handle_message(struct server *server, struct message *message)
{
    message->flow.node = server->node;
    traces_note_received(&server->monitor->traces, message);
    if (bans_denies(server->monitor->bans, &message->flow.peer) &&
        !proxy_is_pbx(server->proxy, &message->flow))
        report_dropped(message, LEVEL_DEBUG, "the source is in bans.deny");
    else if (!message->sip.is_request)
        handle_response(server, message);
    else if (sip_header_value(&message->sip, SIP_VIA).len == 0)
        report_dropped(message, LEVEL_NOTICE, message->sip.fault_detail);
    else if (txn_receive_request(server->txns, message) && !server_has_parked(server, message))
        server_handle_request(server, message, SPEND_NOT_ASKED);
}

static void receive(void *context, struct message *const *messages, size_t count)
{
    struct server *server = context;

    clock_pause(server->parts.clock);
    for (size_t i = 0; i < count; i++)
        handle_message(server, messages[i]);
    server_start_registrations(server);
    clock_resume(server->parts.clock);
}

static void on_sent(void *server, const struct flow *flow, slice bytes)
{
    traces_note_sent(&((struct server *)server)->monitor->traces, flow, bytes);
}

static void on_closed(void *context, const struct flow *flow)
{
    struct server *server = context;
    struct flow ours = *flow;

    ours.node = server->node;
    txn_flow_closed(server->txns, &ours);
}

static bool may_answer(void *context, const struct flow *flow)
{
    struct bans *bans = ((struct server *)context)->monitor->bans;

    return !bans_denies(bans, &flow->peer) && bans_may_answer(bans, flow);
}

static bool knows(void *context, const struct flow *flow)
{
    struct server *server = context;

    return bans_knows(server->monitor->bans, &flow->peer) || proxy_is_pbx(server->proxy, flow);
}

static const char *server_name(void *server, const struct address *address)
{
    return proxy_server_name(((struct server *)server)->proxy, address);
}

struct receiver server_receiver(struct server *server)
{
    return (struct receiver){receive, on_sent, on_closed, may_answer, knows, server_name, server};
}
