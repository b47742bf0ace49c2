#include "net/net.h"

#include <stdlib.h>
#include <sys/resource.h>

#include "net/acceptor.h"
#include "net/activation.h"
#include "net/resolver.h"
#include "net/socket.h"
#include "net/tls.h"
#include "net/udp.h"

/* Descriptors that connections must leave for listeners, databases and threads. */
enum { RESERVED_FILES = LISTENERS_MAX + 96 };

struct net {
    const struct config *config;
    const struct receiver *receiver;
    struct certificates *certificates;
    struct resolver *resolver;
    struct connections *connections;
    struct udp_socket *udp[LISTENERS_MAX];
    size_t udp_count;
    struct acceptor *acceptors[LISTENERS_MAX];
    size_t acceptor_count;
};

/* Raises the file limit as far as needed and allowed, and returns how many connections fit. */
static uint32_t fit_connections(uint32_t wanted)
{
    rlim_t needed = (rlim_t)wanted + RESERVED_FILES;
    struct rlimit files;

    if (getrlimit(RLIMIT_NOFILE, &files) != 0 || files.rlim_cur >= needed)
        return wanted;
    struct rlimit raised = {needed < files.rlim_max ? needed : files.rlim_max, files.rlim_max};
    if (setrlimit(RLIMIT_NOFILE, &raised) == 0)
        files = raised;
    uint32_t fitting =
        files.rlim_cur > RESERVED_FILES ? (uint32_t)(files.rlim_cur - RESERVED_FILES) : 1;
    if (fitting < wanted)
        log_detail(LEVEL_WARNING, "limited", "the file limit allows only %u connections", fitting);
    return fitting;
}

static bool add_listener(struct net *net, const struct config *config,
                         const struct endpoint *endpoint, struct event_base *events,
                         struct clock *clock, const struct receiver *receiver, struct error *error)
{
    int fd = activation_take(endpoint);

    if (fd < 0)
        fd = socket_listen(endpoint, error);
    if (fd < 0)
        return false;
    if (endpoint->transport == TRANSPORT_UDP) {
        struct udp_socket *udp =
            udp_new(events, clock, fd, &endpoint->address, config->limits.message_size, receiver);

        if (udp == NULL)
            return fail(error, "out of memory");
        net->udp[net->udp_count++] = udp;
        return true;
    }
    struct acceptor *acceptor =
        acceptor_new(events, clock, fd, endpoint->transport, net->connections);
    if (acceptor == NULL)
        return fail(error, "out of memory");
    net->acceptors[net->acceptor_count++] = acceptor;
    return true;
}

struct net *net_open(const struct config *config, struct event_base *events, struct clock *clock,
                     const struct receiver *receiver, struct error *error)
{
    struct net *net = calloc(1, sizeof(*net));

    if (net != NULL) {
        net->config = config;
        net->receiver = receiver;
        net->resolver = resolver_new(events, &config->proxy);
        net->connections = connections_new(events, clock, config, &net->certificates,
                                           fit_connections(config->limits.connections), receiver);
    }
    bool ready = (net != NULL && net->resolver != NULL && net->connections != NULL) ||
                 fail(error, "out of memory");
    ready = ready && (net->certificates = certificates_load(&config->tls, error)) != NULL &&
            activation_check(config, error);
    for (size_t i = 0; ready && i < config->listen.count; i++)
        ready = add_listener(net, config, &config->listen.items[i], events, clock, receiver, error);
    if (ready)
        return net;
    net_close(net);
    return NULL;
}

void net_close(struct net *net)
{
    if (net == NULL)
        return;
    net_flush(net);
    for (size_t i = 0; i < net->udp_count; i++)
        udp_free(net->udp[i]);
    for (size_t i = 0; i < net->acceptor_count; i++)
        acceptor_free(net->acceptors[i]);
    connections_free(net->connections);
    certificates_free(net->certificates);
    resolver_free(net->resolver);
    free(net);
}

static bool send_message(void *context, const struct flow *flow, slice bytes)
{
    struct net *net = context;

    net->receiver->sent(net->receiver->context, flow, bytes);
    if (flow->transport != TRANSPORT_UDP)
        return connections_send(net->connections, flow, bytes);
    for (size_t i = 0; i < net->udp_count; i++) {
        if (udp_serves(net->udp[i], &flow->local))
            return udp_send(net->udp[i], flow, bytes);
    }
    return false;
}

static void keep_open(void *context, const struct flow *flow, uint64_t owner, uint32_t seconds)
{
    if (flow->transport != TRANSPORT_UDP)
        connections_keep_open(((struct net *)context)->connections, flow, owner, seconds);
}

static bool is_usable(void *context, const struct flow *flow)
{
    return flow->transport == TRANSPORT_UDP || flow->is_dialed ||
           connections_has(((struct net *)context)->connections, flow);
}

/* Best is a listener on the address that the kernel would choose, but any that gets there does. */
static bool route(void *context, const struct endpoint *server, const struct address *listener,
                  struct flow *flow)
{
    const struct config *config = ((struct net *)context)->config;
    struct address source;
    bool found = false;

    if (!socket_source_toward(&server->address, &source))
        return false;
    *flow = (struct flow){.transport = server->transport,
                          .peer = server->address,
                          .is_dialed = server->transport != TRANSPORT_UDP};
    for (size_t i = 0; i < config->listen.count; i++) {
        const struct address *bound = &config->listen.items[i].address;

        if (config->listen.items[i].transport != server->transport ||
            bound->is_ipv6 != source.is_ipv6 ||
            (listener != NULL && !address_equal(bound, listener)))
            continue;
        source.port = bound->port;
        if (address_covers(bound, &source)) {
            flow->local = source;
            return true;
        }
        if (!found && (!address_is_loopback(bound) || address_is_loopback(&source))) {
            flow->local = *bound;
            found = true;
        }
    }
    return found;
}

static void resolve(void *context, const char *name, name_listener *done, void *done_context)
{
    resolver_look_up(((struct net *)context)->resolver, name, done, done_context);
}

struct sender net_sender(struct net *net)
{
    return (struct sender){send_message, keep_open, is_usable, NULL, route, resolve, net};
}

void net_flush(struct net *net)
{
    for (size_t i = 0; i < net->udp_count; i++)
        udp_flush(net->udp[i]);
}

size_t net_connection_count(const struct net *net)
{
    return connections_count(net->connections);
}

void net_use_certificates(struct net *net, struct certificates *certificates)
{
    certificates_free(net->certificates);
    net->certificates = certificates;
}
