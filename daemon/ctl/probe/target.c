#include "ctl/probe/target.h"

#include "sip/scan.h"

bool target_parse(slice text, struct target *target, struct error *error)
{
    slice rest = text;
    slice host;

    *target = (struct target){.transport = TRANSPORT_UDP};
    if (transport_find(slice_split(&rest, ':'), &target->transport))
        text = rest;
    if (transport_is_websocket(target->transport))
        return fail(error, "the probe does not speak WebSocket: use udp:, tcp: or tls:");
    target->port = transport_default_port(target->transport);
    bool is_valid = scan_host(&text, &host) &&
                    (!scan_char(&text, ':') || scan_port(&text, &target->port)) && text.len == 0;
    if (is_valid && scan_char(&host, '['))
        host.len--;
    return (is_valid && slice_to_string(host, target->host, sizeof(target->host))) ||
           fail(error, "a server is written [udp:|tcp:|tls:]HOST[:PORT], with IPv6 in brackets");
}
