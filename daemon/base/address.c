#include "base/address.h"

#include <arpa/inet.h>

#include "sip/scan.h"

#define PACKED_DIALED 128U
#define PACKED_NODE 64U

static const char *const TRANSPORT_NAMES[TRANSPORT_COUNT] = {"udp", "tcp", "tls", "ws", "wss"};
static const uint16_t DEFAULT_PORTS[TRANSPORT_COUNT] = {SIP_DEFAULT_PORT, SIP_DEFAULT_PORT, 5061,
                                                        80, 443};

const char *transport_name(enum transport transport)
{
    return TRANSPORT_NAMES[transport];
}

uint16_t transport_default_port(enum transport transport)
{
    return DEFAULT_PORTS[transport];
}

bool transport_find(slice name, enum transport *transport)
{
    for (enum transport known = 0; known < TRANSPORT_COUNT; known++) {
        if (slice_equal_nocase(name, sipauth_text(TRANSPORT_NAMES[known]))) {
            *transport = known;
            return true;
        }
    }
    return false;
}

bool address_parse_ip(slice text, struct address *address)
{
    char string[INET6_ADDRSTRLEN];

    *address = (struct address){.is_ipv6 = slice_contains(text, ':')};
    if (address->is_ipv6 && text.ptr[0] == '[' && text.ptr[text.len - 1] == ']')
        text = (slice){text.ptr + 1, text.len - 2};
    return slice_to_string(text, string, sizeof(string)) &&
           inet_pton(address->is_ipv6 ? AF_INET6 : AF_INET, string, address->ip) == 1;
}

bool address_parse(slice text, uint16_t default_port, struct address *address)
{
    slice host;

    if (!scan_host(&text, &host) || !address_parse_ip(host, address))
        return false;
    address->port = default_port;
    return text.len == 0 ||
           (scan_char(&text, ':') && scan_port(&text, &address->port) && text.len == 0);
}

slice address_ip(const struct address *address)
{
    return (slice){(const char *)address->ip, address->is_ipv6 ? 16 : 4};
}

bool address_same_ip(const struct address *a, const struct address *b)
{
    return a->is_ipv6 == b->is_ipv6 && memcmp(a->ip, b->ip, sizeof(a->ip)) == 0;
}

bool address_equal(const struct address *a, const struct address *b)
{
    return a->port == b->port && address_same_ip(a, b);
}

bool address_is_wildcard(const struct address *address)
{
    return address_same_ip(address, &(struct address){.is_ipv6 = address->is_ipv6});
}

bool address_is_loopback(const struct address *address)
{
    return address->is_ipv6 ? memcmp(address->ip, &in6addr_loopback, sizeof(address->ip)) == 0
                            : address->ip[0] == IN_LOOPBACKNET;
}

bool address_covers(const struct address *bound, const struct address *local)
{
    return bound->port == local->port && bound->is_ipv6 == local->is_ipv6 &&
           (address_same_ip(bound, local) || address_is_wildcard(bound));
}

static struct address masked(struct address address, size_t prefix_length)
{
    for (size_t i = prefix_length / 8; i < sizeof(address.ip); i++)
        address.ip[i] &= (uint8_t)(i == prefix_length / 8 ? 0xff00U >> prefix_length % 8 : 0);
    return address;
}

bool network_parse(slice text, struct network *network)
{
    bool has_length = slice_contains(text, '/');

    if (!address_parse_ip(slice_split(&text, '/'), &network->address))
        return false;
    uint64_t bits = 8 * address_ip(&network->address).len;
    uint64_t length = bits;
    if (has_length && (!slice_to_number(text, &length) || length > bits))
        return false;
    network->prefix_length = (uint8_t)length;
    return networks_contain(network, 1, &network->address);
}

bool networks_contain(const struct network *networks, size_t count, const struct address *address)
{
    for (size_t i = 0; i < count; i++) {
        struct address prefix = masked(*address, networks[i].prefix_length);

        if (address_same_ip(&prefix, &networks[i].address))
            return true;
    }
    return false;
}

bool flow_equal(const struct flow *a, const struct flow *b)
{
    return a->transport == b->transport && a->is_dialed == b->is_dialed && a->node == b->node &&
           address_equal(&a->peer, &b->peer) && address_equal(&a->local, &b->local);
}

bool address_is_host(const struct address *address, slice host)
{
    struct address parsed;

    return address_parse_ip(host, &parsed) && address_same_ip(address, &parsed);
}

void write_ip(struct writer *out, const struct address *address)
{
    char text[INET6_ADDRSTRLEN];

    if (address->is_ipv6) {
        write_slice(out, sipauth_text(inet_ntop(AF_INET6, address->ip, text, sizeof(text))));
        return;
    }
    /* inet_ntop goes through sprintf, which is slow for something done on every reply. */
    for (size_t i = 0; i < 4; i++) {
        if (i > 0)
            write_char(out, '.');
        write_number(out, address->ip[i]);
    }
}

void write_address(struct writer *out, const struct address *address)
{
    write_string(out, address->is_ipv6 ? "[" : "");
    write_ip(out, address);
    write_string(out, address->is_ipv6 ? "]:" : ":");
    write_number(out, address->port);
}

const char *address_text(const struct address *address, char text[ADDRESS_TEXT_SIZE])
{
    struct writer out = {.data = text, .capacity = ADDRESS_TEXT_SIZE - 1};

    write_address(&out, address);
    text[out.len] = '\0';
    return text;
}

static void write_packed_address(struct writer *out, const struct address *address)
{
    write_slice(out, address_ip(address));
    write_big_endian(out, address->port, 2);
    if (address->is_ipv6)
        write_big_endian(out, address->scope, 4);
}

void write_packed_flow(struct writer *out, const struct flow *flow)
{
    write_big_endian(out,
                     flow->transport + (flow->is_dialed ? PACKED_DIALED : 0) +
                         (flow->node != 0 ? PACKED_NODE : 0),
                     1);
    write_big_endian(out, flow->peer.is_ipv6 ? 6 : 4, 1);
    if (flow->node != 0)
        write_big_endian(out, flow->node, 4);
    write_packed_address(out, &flow->local);
    write_packed_address(out, &flow->peer);
}

static void read_packed_address(struct reader *in, bool is_ipv6, struct address *address)
{
    *address = (struct address){.is_ipv6 = is_ipv6};
    slice ip = read_slice(in, address_ip(address).len);
    memcpy(address->ip, ip.ptr, ip.len);
    address->port = (uint16_t)read_big_endian(in, 2);
    if (is_ipv6)
        address->scope = (uint32_t)read_big_endian(in, 4);
}

bool read_packed_flow(struct reader *in, struct flow *flow)
{
    uint64_t transport = read_big_endian(in, 1);
    uint64_t version = read_big_endian(in, 1);

    flow->is_dialed = transport >= PACKED_DIALED;
    flow->node = (transport & PACKED_NODE) != 0 ? (uint32_t)read_big_endian(in, 4) : 0;
    transport %= PACKED_NODE;
    flow->transport = (enum transport)transport;
    read_packed_address(in, version == 6, &flow->local);
    read_packed_address(in, version == 6, &flow->peer);
    return transport < TRANSPORT_COUNT && (version == 4 || version == 6) && !in->exhausted;
}

socklen_t address_to_socket(const struct address *address, union socket_address *result)
{
    if (!address->is_ipv6) {
        result->v4 = (struct sockaddr_in){.sin_family = AF_INET, .sin_port = htons(address->port)};
        memcpy(&result->v4.sin_addr, address->ip, sizeof(result->v4.sin_addr));
        return sizeof(result->v4);
    }
    result->v6 = (struct sockaddr_in6){
        .sin6_family = AF_INET6,
        .sin6_port = htons(address->port),
        .sin6_scope_id = address->scope,
    };
    memcpy(&result->v6.sin6_addr, address->ip, sizeof(result->v6.sin6_addr));
    return sizeof(result->v6);
}

struct address address_from_socket(const union socket_address *from)
{
    struct address address = {.is_ipv6 = from->any.sa_family == AF_INET6};

    if (address.is_ipv6) {
        memcpy(address.ip, &from->v6.sin6_addr, sizeof(from->v6.sin6_addr));
        address.port = ntohs(from->v6.sin6_port);
        address.scope = from->v6.sin6_scope_id;
    } else {
        memcpy(address.ip, &from->v4.sin_addr, sizeof(from->v4.sin_addr));
        address.port = ntohs(from->v4.sin_port);
    }
    return address;
}
