#include "net/socket.h"

#include <errno.h>
#include <netinet/tcp.h>
#include <unistd.h>

/* Room for an office of phones that all start at once. The kernel caps it at net.core.rmem_max. */
enum { DATAGRAM_BUFFER_SIZE = 4 * 1024 * 1024 };

enum { STREAM_OUTPUT_SIZE = 64 * 1024 };

static bool socket_option(int fd, int level, int name, int value)
{
    return setsockopt(fd, level, name, &value, sizeof(value)) == 0;
}

bool socket_prepare_datagrams(int fd, const struct address *address)
{
    if (!socket_option(fd, SOL_SOCKET, SO_RCVBUF, DATAGRAM_BUFFER_SIZE) ||
        !socket_option(fd, SOL_SOCKET, SO_SNDBUF, DATAGRAM_BUFFER_SIZE))
        return false;
    /* A wildcard socket must be told which address each datagram came to. */
    if (!address_is_wildcard(address))
        return true;
    return address->is_ipv6 ? socket_option(fd, IPPROTO_IPV6, IPV6_RECVPKTINFO, 1)
                            : socket_option(fd, IPPROTO_IP, IP_PKTINFO, 1);
}

static const char *explain(int problem)
{
    switch (problem) {
    case EADDRINUSE:
        return "the port is already in use by another program";
    case EADDRNOTAVAIL:
        return "this machine does not have that address";
    case EACCES:
        return "permission denied; a port below 1024 needs privileges";
    default:
        return strerror(problem);
    }
}

int socket_listen(const struct endpoint *endpoint, struct error *error)
{
    bool is_stream = endpoint->transport != TRANSPORT_UDP;
    union socket_address local;
    socklen_t size = address_to_socket(&endpoint->address, &local);
    int fd = socket(local.any.sa_family,
                    (is_stream ? SOCK_STREAM : SOCK_DGRAM) | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    char text[ADDRESS_TEXT_SIZE];

    /* SO_REUSEADDR only for streams: on UDP it would let two programs share the port. */
    if (fd >= 0 &&
        (!endpoint->address.is_ipv6 || socket_option(fd, IPPROTO_IPV6, IPV6_V6ONLY, 1)) &&
        (is_stream ? socket_option(fd, SOL_SOCKET, SO_REUSEADDR, 1)
                   : socket_prepare_datagrams(fd, &endpoint->address)) &&
        bind(fd, &local.any, size) == 0 && (!is_stream || listen(fd, SOMAXCONN) == 0))
        return fd;
    const char *cause = explain(errno);
    error_set(error, "cannot listen on %s:%s: %s", transport_name(endpoint->transport),
              address_text(&endpoint->address, text), cause);
    if (fd >= 0)
        close(fd);
    return -1;
}

bool socket_prepare_stream(int fd)
{
    return socket_option(fd, IPPROTO_TCP, TCP_NODELAY, 1) &&
           socket_option(fd, SOL_SOCKET, SO_SNDBUF, STREAM_OUTPUT_SIZE);
}

int socket_dial(const struct flow *flow)
{
    struct address any_port = flow->local;
    union socket_address local;
    union socket_address peer;

    any_port.port = 0;
    address_to_socket(&any_port, &local);
    socklen_t size = address_to_socket(&flow->peer, &peer);
    int fd = socket(peer.any.sa_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0 || (socket_prepare_stream(fd) && bind(fd, &local.any, size) == 0 &&
                   (connect(fd, &peer.any, size) == 0 || errno == EINPROGRESS)))
        return fd;
    close(fd);
    return -1;
}

bool socket_source_toward(const struct address *peer, struct address *source)
{
    union socket_address address;
    socklen_t size = address_to_socket(peer, &address);
    int fd = socket(address.any.sa_family, SOCK_DGRAM | SOCK_CLOEXEC, 0);

    if (fd < 0)
        return false;
    bool found = connect(fd, &address.any, size) == 0 && getsockname(fd, &address.any, &size) == 0;
    close(fd);
    *source = address_from_socket(&address);
    return found;
}
