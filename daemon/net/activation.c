#include "net/activation.h"

#include <errno.h>
#include <fcntl.h>
#include <systemd/sd-daemon.h>

#include "net/socket.h"

/* False unless it is a UDP socket or a listening TCP one. */
static bool endpoint_of(int fd, struct endpoint *endpoint)
{
    union socket_address local = {0};
    socklen_t size = sizeof(local);

    endpoint->transport =
        sd_is_socket_inet(fd, AF_UNSPEC, SOCK_DGRAM, -1, 0) > 0 ? TRANSPORT_UDP : TRANSPORT_TCP;
    if ((endpoint->transport == TRANSPORT_TCP &&
         sd_is_socket_inet(fd, AF_UNSPEC, SOCK_STREAM, 1, 0) <= 0) ||
        getsockname(fd, &local.any, &size) != 0)
        return false;
    endpoint->address = address_from_socket(&local);
    return true;
}

static bool serves(const struct endpoint *passed, const struct endpoint *listener)
{
    return transports_share_ports(passed->transport, listener->transport) &&
           address_equal(&passed->address, &listener->address);
}

static bool is_configured(const struct config *config, const struct endpoint *passed)
{
    for (size_t i = 0; i < config->listen.count; i++) {
        if (serves(passed, &config->listen.items[i]))
            return true;
    }
    return false;
}

/* IPv4 phones would come as mapped addresses, which match no trusted network and no Via. */
static bool is_dual_stack(int fd, const struct address *address)
{
    int is_v6_only = 0;
    socklen_t size = sizeof(is_v6_only);

    return address->is_ipv6 && address_is_wildcard(address) &&
           (getsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &is_v6_only, &size) != 0 || is_v6_only == 0);
}

bool activation_check(const struct config *config, struct error *error)
{
    char text[ADDRESS_TEXT_SIZE];
    struct endpoint endpoint;

    for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + sd_listen_fds(0); fd++) {
        if (!endpoint_of(fd, &endpoint))
            return fail(error,
                        "systemd passed descriptor %d, which is neither UDP nor listening TCP", fd);
        const char *transport = transport_name(endpoint.transport);
        address_text(&endpoint.address, text);
        if (!is_configured(config, &endpoint))
            return fail(error, "systemd passed the socket %s:%s, which is not in listen", transport,
                        text);
        if (is_dual_stack(fd, &endpoint.address))
            return fail(error, "the socket %s:%s needs BindIPv6Only=ipv6-only", transport, text);
        if (fcntl(fd, F_SETFL, O_NONBLOCK) != 0 ||
            (endpoint.transport == TRANSPORT_UDP &&
             !socket_prepare_datagrams(fd, &endpoint.address)))
            return fail(error, "cannot use the socket %s:%s: %s", transport, text, strerror(errno));
    }
    return true;
}

int activation_take(const struct endpoint *listener)
{
    struct endpoint endpoint;

    for (int fd = SD_LISTEN_FDS_START; fd < SD_LISTEN_FDS_START + sd_listen_fds(0); fd++) {
        if (endpoint_of(fd, &endpoint) && serves(&endpoint, listener))
            return fd;
    }
    return -1;
}
