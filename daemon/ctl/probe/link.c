#include "ctl/probe/link.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "sip/frame.h"
#include "sip/message.h"
#include "sip/scan.h"

struct link {
    int fd;
    struct flow flow;
    struct sip_framer framer;
    size_t consumed; /* of `input`, by the last frame */
    size_t filled;
    char input[SIP_MESSAGE_MAX + 1];
};

bool link_target_parse(slice text, struct link_target *target, struct error *error)
{
    slice rest = text;
    slice host;

    *target = (struct link_target){.transport = TRANSPORT_UDP, .port = SIP_DEFAULT_PORT};
    if (transport_find(slice_split(&rest, ':'), &target->transport))
        text = rest;
    bool is_valid = scan_host(&text, &host) &&
                    (!scan_char(&text, ':') || scan_port(&text, &target->port)) && text.len == 0;
    if (is_valid && scan_char(&host, '['))
        host.len--;
    return (is_valid && slice_to_string(host, target->host, sizeof(target->host))) ||
           fail(error, "a server is written [udp:|tcp:]HOST[:PORT], with IPv6 in brackets");
}

uint64_t link_now(void)
{
    return clock_now(&(struct clock){.is_system = true});
}

/* The deadline comes first, so that a peer that never stops sending cannot hold us. */
static enum link_result wait_for(int fd, short events, uint64_t deadline)
{
    for (uint64_t now = link_now(); now < deadline; now = link_now()) {
        int ready = poll(&(struct pollfd){.fd = fd, .events = events}, 1, (int)(deadline - now));

        if (ready > 0)
            return LINK_READY;
        if (ready < 0 && errno != EINTR)
            return LINK_FAILED;
    }
    errno = ETIMEDOUT;
    return LINK_TIMED_OUT;
}

static bool fail_with_errno(const struct link *link, const char *action, struct error *error)
{
    const char *cause = strerror(errno);
    char peer[ADDRESS_TEXT_SIZE];

    return fail(error, "cannot %s %s:%s: %s", action, transport_name(link->flow.transport),
                address_text(&link->flow.peer, peer), cause);
}

/* Sets errno if it fails. A connected UDP socket hears only the server, and reports ICMP errors. */
static bool connect_to(struct link *link, const struct addrinfo *address, uint64_t deadline)
{
    union socket_address name = {0};
    socklen_t name_length = sizeof(name);
    int problem = 0;

    memcpy(&name, address->ai_addr, address->ai_addrlen);
    link->flow.peer = address_from_socket(&name);
    link->fd = socket(address->ai_family, address->ai_socktype | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (link->fd < 0 ||
        (connect(link->fd, address->ai_addr, address->ai_addrlen) != 0 && errno != EINPROGRESS) ||
        wait_for(link->fd, POLLOUT, deadline) != LINK_READY ||
        getsockopt(link->fd, SOL_SOCKET, SO_ERROR, &problem, &(socklen_t){sizeof(problem)}) != 0 ||
        getsockname(link->fd, &name.any, &name_length) != 0)
        return false;
    link->flow.local = address_from_socket(&name);
    errno = problem;
    return problem == 0;
}

static bool connect_to_any(struct link *link, const struct link_target *target, uint64_t timeout,
                           struct error *error)
{
    const struct addrinfo hints = {
        .ai_flags = AI_NUMERICSERV,
        .ai_socktype = target->transport == TRANSPORT_UDP ? SOCK_DGRAM : SOCK_STREAM,
    };
    struct addrinfo *addresses;
    char port[sizeof("65535")];

    snprintf(port, sizeof(port), "%u", target->port);
    int problem = getaddrinfo(target->host, port, &hints, &addresses);
    if (problem != 0)
        return fail(error, "cannot look up %s: %s", target->host, gai_strerror(problem));
    for (const struct addrinfo *each = addresses; each != NULL; each = each->ai_next) {
        if (connect_to(link, each, link_now() + timeout))
            break;
        fail_with_errno(link, "connect to", error);
        if (link->fd >= 0)
            close(link->fd);
        link->fd = -1;
    }
    freeaddrinfo(addresses);
    return link->fd >= 0;
}

struct link *link_open(const struct link_target *target, uint64_t timeout, struct error *error)
{
    struct link *link = calloc(1, sizeof(*link));

    if (link == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    link->fd = -1;
    link->flow.transport = target->transport;
    if (connect_to_any(link, target, timeout, error))
        return link;
    free(link);
    return NULL;
}

void link_close(struct link *link)
{
    if (link != NULL)
        close(link->fd);
    free(link);
}

const struct flow *link_flow(const struct link *link)
{
    return &link->flow;
}

static bool is_transient(int number)
{
    return number == EAGAIN || number == EINTR;
}

bool link_send(struct link *link, slice message, uint64_t deadline, struct error *error)
{
    while (message.len > 0) {
        ssize_t sent = send(link->fd, message.ptr, message.len, MSG_NOSIGNAL);

        if (sent >= 0)
            message = slice_skip(message, (size_t)sent);
        else if (!is_transient(errno) || wait_for(link->fd, POLLOUT, deadline) != LINK_READY)
            return fail_with_errno(link, "send to", error);
    }
    return true;
}

/* Adds to the input, though perhaps nothing. */
static enum link_result read_more(struct link *link, uint64_t deadline, struct error *error)
{
    enum link_result result = wait_for(link->fd, POLLIN, deadline);

    if (result == LINK_TIMED_OUT)
        return result;
    ssize_t count = result == LINK_FAILED ? -1
                                          : recv(link->fd, link->input + link->filled,
                                                 sizeof(link->input) - link->filled, 0);
    if (count < 0 && !is_transient(errno)) {
        fail_with_errno(link, "receive from", error);
        return LINK_FAILED;
    }
    if (count == 0 && link->flow.transport != TRANSPORT_UDP) {
        error_set(error, "the server closed the connection");
        return LINK_FAILED;
    }
    link->filled += count > 0 ? (size_t)count : 0;
    return LINK_READY;
}

static enum sip_frame next_frame(struct link *link)
{
    size_t length = 0;

    link->filled -= link->consumed;
    memmove(link->input, link->input + link->consumed, link->filled);
    if (link->flow.transport == TRANSPORT_UDP) {
        link->consumed = link->filled;
        return link->filled > 0 ? SIP_FRAME_MESSAGE : SIP_FRAME_INCOMPLETE;
    }
    enum sip_frame frame =
        sip_frame_next(&link->framer, (slice){link->input, link->filled}, SIP_MESSAGE_MAX, &length);
    link->consumed = frame == SIP_FRAME_INCOMPLETE ? 0 : length;
    return frame;
}

enum link_result link_receive(struct link *link, uint64_t deadline, slice *message,
                              struct error *error)
{
    enum link_result result = LINK_READY;

    while (result == LINK_READY) {
        switch (next_frame(link)) {
        case SIP_FRAME_MESSAGE:
            *message = (slice){link->input, link->consumed};
            return LINK_READY;
        case SIP_FRAME_INCOMPLETE:
            result = read_more(link, deadline, error);
            break;
        case SIP_FRAME_LINE_END:
        case SIP_FRAME_PING:
            break;
        case SIP_FRAME_NO_LENGTH:
            error_set(error, "the server sent a message without a valid Content-Length");
            return LINK_FAILED;
        case SIP_FRAME_TOO_LARGE:
            error_set(error, "the server sent a message of more than %d bytes", SIP_MESSAGE_MAX);
            return LINK_FAILED;
        }
    }
    return result;
}
