#include "server.h"

#include <stdlib.h>

#include "admin/admin.h"
#include "auth/auth.h"
#include "cluster/messages.h"
#include "dialog/dialogs.h"
#include "proxy/proxy.h"
#include "registrar/keepalive.h"
#include "request/report.h"
#include "request/stages.h"

struct server {
    struct requests parts; /* the server owns those that it makes */
    struct keepalive keepalive;
    uint32_t node;
    struct bus *bus; /* NULL on a single node, as is the forwarder */
    struct forwarder *forwarder;
    struct node_parts node_parts;
    struct dialogs *dialogs;
};

static void take_secrets(void *context, bool includes_nonce_secret)
{
    const struct requests *parts = context;
    struct error error;

    if ((includes_nonce_secret && !auth_reread_secret(parts->auth, &error)) ||
        !auth_reread_decoy_secret(parts->auth, &error) ||
        !proxy_reread_secret(parts->proxy, &error))
        log_detail(LEVEL_ERROR, "store_failed", "cannot take up the cluster's new secrets: %s",
                   error.text);
}

static bool open_tables(struct server *server, random_source *random)
{
    struct requests *parts = &server->parts;
    size_t transaction_memory = (size_t)parts->config->limits.transaction_memory << 20;

    if (server->node != 0) {
        server->bus = bus_new(parts->clock, store_pubsub(parts->store));
        if (server->bus == NULL)
            return false;
        server->forwarder = forwarder_new(parts->clock, random, &parts->sender, server->bus);
        if (server->forwarder == NULL)
            return false;
        parts->sender = forwarder_sender(server->forwarder);
    }
    parts->txns = txn_layer_new(parts->clock, random, &parts->sender, transaction_memory);
    parts->monitor = monitor_new(parts->clock, random);
    parts->bans = bans_new(parts->config, parts->clock, random);
    if (parts->txns == NULL || parts->monitor == NULL || parts->bans == NULL)
        return false;
    const struct upstream_parts network = {parts->config, parts->clock, parts->sender, parts->txns};
    parts->servers = servers_new(&network);
    parts->logins = logins_new(parts->clock, random);
    if (parts->servers == NULL || parts->logins == NULL)
        return false;
    parts->registrations = registrations_new(&(struct registration_parts){
        network, parts->store, parts->servers, parts->logins, parts->monitor});
    return parts->registrations != NULL && table_init(&parts->waiting);
}

static bool open_server(struct server *server, random_source *random, struct error *error)
{
    struct requests *parts = &server->parts;

    server->node = store_node(parts->store);
    if (!open_tables(server, random))
        return fail(error, "out of memory, or OpenSSL failed");
    parts->auth = auth_new(&(struct auth_parts){parts->config, parts->clock, random, parts->store,
                                                parts->bans, &parts->monitor->unanswered},
                           error);
    if (parts->auth == NULL)
        return false;
    server->dialogs = dialogs_new(&(struct dialog_parts){parts->config, parts->clock, random,
                                                         parts->sender, parts->store, parts->txns,
                                                         parts->servers, parts->logins},
                                  proxy_hang_up, error);
    if (server->dialogs == NULL)
        return false;
    parts->proxy =
        proxy_new(&(struct proxy_parts){parts->config, parts->clock, random, parts->sender,
                                        parts->store, parts->txns, parts->servers, parts->logins,
                                        server->dialogs, report_proxied, parts->monitor},
                  error);
    if (parts->proxy == NULL)
        return false;
    keepalive_configure(&server->keepalive);
    store_watch_secrets(parts->store, take_secrets, parts);
    server->node_parts = (struct node_parts){server->bus, server->forwarder, parts->txns,
                                             parts->bans, server->dialogs};
    if (server->bus != NULL)
        messages_start(&server->node_parts);
    return true;
}

struct server *server_new(const struct server_parts *parts, struct error *error)
{
    struct server *server = calloc(1, sizeof(*server));

    if (server == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    server->parts = (struct requests){.config = parts->config,
                                      .clock = parts->clock,
                                      .sender = parts->sender,
                                      .store = parts->store};
    server->keepalive = (struct keepalive){.config = parts->config,
                                           .clock = parts->clock,
                                           .store = parts->store,
                                           .sender = &server->parts.sender};
    if (open_server(server, parts->random, error))
        return server;
    server_free(server);
    return NULL;
}

void server_free(struct server *server)
{
    if (server == NULL)
        return;
    keepalive_stop(&server->keepalive);
    proxy_free(server->parts.proxy);
    dialogs_free(server->dialogs);
    registrations_free(server->parts.registrations);
    logins_free(server->parts.logins);
    servers_free(server->parts.servers);
    auth_free(server->parts.auth);
    bans_free(server->parts.bans);
    txn_layer_free(server->parts.txns);
    monitor_free(server->parts.monitor);
    forwarder_free(server->forwarder);
    bus_free(server->bus);
    table_release(&server->parts.waiting);
    free(server);
}

void server_stop(struct server *server)
{
    server->parts.is_stopping = true;
}

bool server_is_idle(const struct server *server)
{
    return server->parts.waiting.count == 0 && proxy_is_idle(server->parts.proxy);
}

void server_abort(struct server *server)
{
    proxy_abort(server->parts.proxy);
}

bool server_reconfigure(struct server *server)
{
    if (!servers_reconfigure(server->parts.servers))
        return false;
    keepalive_configure(&server->keepalive);
    dialogs_reconfigure(server->dialogs);
    registrations_review(server->parts.registrations);
    return true;
}

void server_show(struct server *server, struct admin_parts *admin)
{
    admin->txns = server->parts.txns;
    admin->auth = server->parts.auth;
    admin->bans = server->parts.bans;
    admin->servers = server->parts.servers;
    admin->registrations = server->parts.registrations;
    admin->dialogs = server->dialogs;
    admin->monitor = server->parts.monitor;
}

size_t server_transactions(const struct server *server)
{
    return txn_count(server->parts.txns);
}

static void handle_response(struct server *server, struct message *response)
{
    if (response->sip.fault != SIP_WELL_FORMED)
        report_dropped(response, LEVEL_NOTICE, response->sip.fault_detail);
    else if (!txn_receive_response(server->parts.txns, response) &&
             (server->forwarder == NULL || !forwarder_return(server->forwarder, response)))
        report_dropped(response, LEVEL_DEBUG, "a response to nothing that we sent");
}

static void handle_message(struct server *server, struct message *message)
{
    message->flow.node = server->node;
    traces_note_received(&server->parts.monitor->traces, message);
    if (bans_denies(server->parts.bans, &message->flow.peer) &&
        !servers_is_pbx(server->parts.servers, &message->flow))
        report_dropped(message, LEVEL_DEBUG, "the source is in bans.deny");
    else if (!message->sip.is_request)
        handle_response(server, message);
    else if (sip_header_value(&message->sip, SIP_VIA).len == 0)
        report_dropped(message, LEVEL_NOTICE, message->sip.fault_detail);
    else if (txn_receive_request(server->parts.txns, message))
        requests_handle(&server->parts, message);
}

/* Only a hint, so an escaped name or a login that is not the address costs nothing but speed. */
static void prefetch_users(const struct requests *parts, struct message *const *messages,
                           size_t count)
{
    uint32_t hashes[RECEIVE_BATCH_MAX] = {0};
    size_t user_count = 0;

    for (size_t i = 0; i < count; i++) {
        const struct sip_message *sip = &messages[i]->sip;
        const struct realm *realm =
            sip->method == SIP_REGISTER ? realm_by_domain(parts->config, sip->to.uri.host) : NULL;

        if (realm != NULL)
            hashes[user_count++] = table_hash_name(realm->name, sip->to.uri.user);
    }
    store_prefetch(parts->store, hashes, user_count);
}

static void receive(void *context, struct message *const *messages, size_t count)
{
    struct server *server = context;

    prefetch_users(&server->parts, messages, count);
    for (size_t i = 0; i < count; i++)
        handle_message(server, messages[i]);
}

static void on_sent(void *server, const struct flow *flow, slice bytes)
{
    traces_note_sent(&((struct server *)server)->parts.monitor->traces, flow, bytes);
}

static void on_closed(void *context, const struct flow *flow)
{
    struct server *server = context;
    struct flow ours = *flow;

    ours.node = server->node;
    txn_flow_closed(server->parts.txns, &ours);
}

static bool may_answer(void *context, const struct flow *flow)
{
    struct bans *bans = ((struct server *)context)->parts.bans;

    return !bans_denies(bans, &flow->peer) && bans_may_answer(bans, flow);
}

static bool knows(void *context, const struct flow *flow)
{
    struct server *server = context;

    return bans_knows(server->parts.bans, &flow->peer) ||
           servers_is_pbx(server->parts.servers, flow);
}

static const char *server_name(void *server, const struct address *address)
{
    return servers_tls_name(((struct server *)server)->parts.servers, address);
}

struct receiver server_receiver(struct server *server)
{
    return (struct receiver){receive, on_sent, on_closed, may_answer, knows, server_name, server};
}
