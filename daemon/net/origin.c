#include "net/origin.h"

void origin_of(const struct message *request, struct origin *origin)
{
    const struct sip_via *via = &request->sip.via;
    const struct address *peer = &request->flow.peer;
    struct writer ip = WRITER_ON(origin->ip_text);

    origin->reply_flow = request->flow;
    origin->source = (struct sip_source){0};
    if (!request->sip.has_via)
        return;
    /* A Via that names another host means NAT, and then only the source port leads back. */
    if (via->has_rport || !address_is_host(peer, via->host)) {
        write_ip(&ip, peer);
        origin->source = (struct sip_source){writer_text(&ip), peer->port};
    } else if (request->flow.transport == TRANSPORT_UDP) {
        origin->reply_flow.peer.port = via->port != 0 ? via->port : SIP_DEFAULT_PORT;
    }
}

uint16_t origin_via_port(const struct message *request)
{
    const struct sip_via *via = &request->sip.via;
    const struct flow *flow = &request->flow;
    uint16_t port = via->port != 0 ? via->port : transport_default_port(flow->transport);

    if (transport_is_websocket(flow->transport) || !address_is_host(&flow->peer, via->host))
        return 0;
    /* A connection's source port says nothing, and nor does that of a phone without rport. */
    return flow->transport == TRANSPORT_UDP && via->has_rport && port != flow->peer.port ? 0 : port;
}
