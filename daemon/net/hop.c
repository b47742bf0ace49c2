#include "net/hop.h"

struct hop hop_toward(const struct flow *flow, uint16_t via_port, const struct sip_uri *uri)
{
    struct hop hop = {*flow, via_port, flow->transport};
    slice name = SLICE("udp");
    enum transport named;

    if (via_port == 0 || uri == NULL || !address_is_host(&flow->peer, uri->host))
        return hop;
    sip_uri_param(uri, SLICE("transport"), &name);
    /* What began with TLS never falls back to the clear. */
    if (!transport_is_secure(flow->transport)) {
        if (!transport_find(name, &named) || (named != TRANSPORT_UDP && named != TRANSPORT_TCP))
            return hop;
        hop.transport = named;
    }
    hop.port = uri->port != 0 ? uri->port : transport_default_port(hop.transport);
    return hop;
}

struct flow hop_flow(const struct hop *hop, const struct sender *sender)
{
    struct flow flow = hop->flow;

    if (hop->port == 0 ||
        (flow.transport != TRANSPORT_UDP && sender->is_usable(sender->context, &flow)))
        return flow;
    flow.transport = hop->transport;
    flow.peer.port = hop->port;
    flow.is_dialed = hop->transport != TRANSPORT_UDP;
    return flow;
}

void write_packed_hop(struct writer *out, const struct hop *hop)
{
    write_packed_flow(out, &hop->flow);
    write_big_endian(out, hop->port, 2);
    write_big_endian(out, hop->transport, 1);
}

bool read_packed_hop(struct reader *in, struct hop *hop)
{
    bool has_flow = read_packed_flow(in, &hop->flow);

    hop->port = (uint16_t)read_big_endian(in, 2);
    uint64_t transport = read_big_endian(in, 1);
    hop->transport = (enum transport)transport;
    return has_flow && transport < TRANSPORT_COUNT;
}

static bool is_advertised_to(const struct proxy_config *proxy, const struct address *peer)
{
    struct address advertised;

    if (proxy->advertise.host.len == 0 ||
        networks_contain(proxy->local_networks.items, proxy->local_networks.count, peer))
        return false;
    return !address_parse_ip(proxy->advertise.host, &advertised) ||
           advertised.is_ipv6 == peer->is_ipv6;
}

void write_own_address(struct writer *out, const struct config *config, const struct flow *flow)
{
    const struct advertised *advertised = &config->proxy.advertise;

    if (!is_advertised_to(&config->proxy, &flow->peer)) {
        write_address(out, &flow->local);
        return;
    }
    write_slice(out, advertised->host);
    write_char(out, ':');
    write_number(out, advertised->port != 0 &&
                              (flow->transport == TRANSPORT_UDP || flow->transport == TRANSPORT_TCP)
                          ? advertised->port
                          : flow->local.port);
}

slice own_route_address(const struct config *config, const struct flow *flow,
                        char space[ROUTE_ADDRESS_SIZE])
{
    struct writer out = {.data = space, .capacity = ROUTE_ADDRESS_SIZE};

    write_own_address(&out, config, flow);
    if (flow->transport != TRANSPORT_UDP) {
        write_literal(&out, ";transport=");
        /* RFC 7118 section 5.2 has one name for both kinds of WebSocket. */
        write_string(&out, transport_name(flow->transport == TRANSPORT_WSS ? TRANSPORT_WS
                                                                           : flow->transport));
    }
    write_literal(&out, ";lr");
    return writer_text(&out);
}

void write_via_start(struct writer *out, const struct config *config, const struct flow *flow)
{
    write_literal(out, "Via: SIP/2.0/");
    for (const char *letter = transport_name(flow->transport); *letter != '\0'; letter++)
        write_char(out, (char)(*letter - 'a' + 'A'));
    write_char(out, ' ');
    write_own_address(out, config, flow);
    write_literal(out, ";rport;branch=");
}
