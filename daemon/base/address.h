/* IP addresses, transports and the flows between them, as plain values. */
#ifndef BASE_ADDRESS_H
#define BASE_ADDRESS_H

#include <netinet/in.h>

#include "text/reader.h"
#include "text/writer.h"

enum { SIP_DEFAULT_PORT = 5060, ADDRESS_TEXT_SIZE = 56, PACKED_FLOW_MAX = 50 };

/* The values are stored with bindings: add to the end only. */
enum transport {
    TRANSPORT_UDP,
    TRANSPORT_TCP,
    TRANSPORT_TLS,
    TRANSPORT_WS,
    TRANSPORT_WSS,
    TRANSPORT_COUNT
};

struct address {
    uint8_t ip[16]; /* IPv4 takes the first four bytes, and the rest are zero */
    uint32_t scope; /* the interface of a link-local IPv6 address */
    uint16_t port;
    bool is_ipv6;
};

struct endpoint {
    enum transport transport;
    struct address address;
};

/* The way to one peer. For a stream, it also names the connection. */
struct flow {
    enum transport transport;
    struct address local;
    struct address peer;
    bool is_dialed; /* we open the connection, and `local` is the listener that it stands for */
    uint32_t node;  /* in a cluster, the one that has it; 0 for whichever asks */
};

struct network {
    struct address address;
    uint8_t prefix_length;
};

union socket_address {
    struct sockaddr any;
    struct sockaddr_in v4;
    struct sockaddr_in6 v6;
};

/* In lower case. */
const char *transport_name(enum transport transport);
/* Ignores case. */
bool transport_find(slice name, enum transport *transport);
uint16_t transport_default_port(enum transport transport);

static inline bool transport_is_secure(enum transport transport)
{
    return transport == TRANSPORT_TLS || transport == TRANSPORT_WSS;
}

static inline bool transport_is_websocket(enum transport transport)
{
    return transport == TRANSPORT_WS || transport == TRANSPORT_WSS;
}

/* Whether the two would need the same kind of socket. */
static inline bool transports_share_ports(enum transport a, enum transport b)
{
    return (a == TRANSPORT_UDP) == (b == TRANSPORT_UDP);
}

/* Reads an IPv4 address, or an IPv6 one with or without brackets. The port becomes 0. */
bool address_parse_ip(slice text, struct address *address);
/* Reads ADDRESS[:PORT], with IPv6 in brackets. */
bool address_parse(slice text, uint16_t default_port, struct address *address);

/* The 4 or 16 bytes of the IP address, borrowed from it. */
slice address_ip(const struct address *address);
bool address_same_ip(const struct address *a, const struct address *b);
bool address_equal(const struct address *a, const struct address *b);
bool address_is_wildcard(const struct address *address);
bool address_is_loopback(const struct address *address);
/* Whether a socket bound to `bound`, which may be a wildcard, has the address and port `local`. */
bool address_covers(const struct address *bound, const struct address *local);
bool flow_equal(const struct flow *a, const struct flow *b);

/* Reads ADDRESS[/LENGTH]. Fails if a bit is set beyond the prefix. */
bool network_parse(slice text, struct network *network);
bool networks_contain(const struct network *networks, size_t count, const struct address *address);

/* Whether the host part of a URI or Via is this IP address. */
bool address_is_host(const struct address *address, slice host);

/* The IP address alone, without brackets. */
void write_ip(struct writer *out, const struct address *address);
/* ADDRESS:PORT, with IPv6 in brackets. */
void write_address(struct writer *out, const struct address *address);
/* The same as a C string. Returns `text`. */
const char *address_text(const struct address *address, char text[ADDRESS_TEXT_SIZE]);

/* A flow in few bytes. This form is stored: see docs/internals/storage.md. */
void write_packed_flow(struct writer *out, const struct flow *flow);
bool read_packed_flow(struct reader *in, struct flow *flow);

/* Returns the length of the result. */
socklen_t address_to_socket(const struct address *address, union socket_address *result);
struct address address_from_socket(const union socket_address *from);

#endif
