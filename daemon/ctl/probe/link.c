#include "ctl/probe/link.h"

#include <errno.h>
#include <netdb.h>
#include <openssl/err.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "base/clock.h"
#include "ctl/probe/trust.h"
#include "net/tls.h"
#include "sip/frame.h"
#include "sip/message.h"

struct link {
    int fd;
    SSL *tls; /* NULL on UDP and TCP */
    struct flow flow;
    struct sip_framer framer;
    size_t consumed; /* of `input`, by the last frame */
    size_t filled;
    char input[SIP_MESSAGE_MAX + 1];
};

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

/* The cause is OpenSSL's if it has one, or else errno. */
static bool fail_to(const struct link *link, const char *action, struct error *error)
{
    const char *cause = strerror(errno);
    char peer[ADDRESS_TEXT_SIZE];

    if (link->tls != NULL && ERR_peek_error() != 0)
        cause = tls_failure(link->tls, ERR_peek_error());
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

static bool connect_to_any(struct link *link, const struct target *target, uint64_t timeout,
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
        fail_to(link, "connect to", error);
        if (link->fd >= 0)
            close(link->fd);
        link->fd = -1;
    }
    freeaddrinfo(addresses);
    return link->fd >= 0;
}

/* Gives what an SSL call returned the meaning that it has for recv(). */
static int as_socket_result(const struct link *link, int result)
{
    switch (SSL_get_error(link->tls, result)) {
    case SSL_ERROR_NONE:
        return result;
    case SSL_ERROR_ZERO_RETURN:
        errno = EPIPE;
        return 0;
    case SSL_ERROR_WANT_READ:
    case SSL_ERROR_WANT_WRITE:
        errno = EAGAIN;
        return -1;
    case SSL_ERROR_SYSCALL:
        errno = errno != 0 ? errno : EPIPE;
        return -1;
    default:
        errno = EPROTO;
        return -1;
    }
}

static void forget_errors(void)
{
    ERR_clear_error();
    errno = 0;
}

static bool is_transient(int number)
{
    return number == EAGAIN || number == EINTR;
}

static bool shake_hands(struct link *link, const struct target *target, uint64_t deadline,
                        struct error *error)
{
    /* OpenSSL writes without MSG_NOSIGNAL. */
    signal(SIGPIPE, SIG_IGN);
    /* Or a stream of session tickets could hold one read past its deadline. */
    SSL_clear_mode(link->tls, SSL_MODE_AUTO_RETRY);
    if (SSL_set_fd(link->tls, link->fd) != 1)
        return fail(error, "out of memory");
    do {
        forget_errors();
        if (as_socket_result(link, SSL_connect(link->tls)) > 0)
            return true;
    } while (is_transient(errno) && wait_for(link->fd, SSL_want_write(link->tls) ? POLLOUT : POLLIN,
                                             deadline) == LINK_READY);
    fail_to(link, "finish the handshake with", error);
    return trust_is_wrong_name(link->tls) &&
           fail(error, "%s: the certificate is for neither %s nor %s", error->text, target->domain,
                target->host);
}

static bool connect_with_tls(struct link *link, const struct target *target, uint64_t timeout,
                             struct error *error)
{
    link->tls = trust_session_new(target->domain, target->host, target->ca_file, error);
    forget_errors();
    return link->tls != NULL && connect_to_any(link, target, timeout, error) &&
           shake_hands(link, target, link_now() + timeout, error);
}

struct link *link_open(const struct target *target, uint64_t timeout, struct error *error)
{
    struct link *link = calloc(1, sizeof(*link));

    if (link == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    link->fd = -1;
    link->flow.transport = target->transport;
    if (target->transport == TRANSPORT_TLS ? connect_with_tls(link, target, timeout, error)
                                           : connect_to_any(link, target, timeout, error))
        return link;
    link_close(link);
    return NULL;
}

void link_close(struct link *link)
{
    if (link == NULL)
        return;
    /* Sends close_notify, and does not wait for the server's. */
    if (link->tls != NULL && SSL_is_init_finished(link->tls))
        SSL_shutdown(link->tls);
    SSL_free(link->tls);
    if (link->fd >= 0)
        close(link->fd);
    free(link);
}

const struct flow *link_flow(const struct link *link)
{
    return &link->flow;
}

const char *link_tls_version(const struct link *link)
{
    return link->tls != NULL ? SSL_get_version(link->tls) : NULL;
}

static ssize_t send_some(struct link *link, slice bytes)
{
    if (link->tls == NULL)
        return send(link->fd, bytes.ptr, bytes.len, MSG_NOSIGNAL);
    forget_errors();
    return as_socket_result(link, SSL_write(link->tls, bytes.ptr, (int)bytes.len));
}

static ssize_t receive_some(struct link *link)
{
    size_t room = sizeof(link->input) - link->filled;

    if (link->tls == NULL)
        return recv(link->fd, link->input + link->filled, room, 0);
    forget_errors();
    return as_socket_result(link, SSL_read(link->tls, link->input + link->filled, (int)room));
}

bool link_send(struct link *link, slice message, uint64_t deadline, struct error *error)
{
    while (message.len > 0) {
        ssize_t sent = send_some(link, message);

        if (sent > 0)
            message = slice_skip(message, (size_t)sent);
        else if (!is_transient(errno) || wait_for(link->fd, POLLOUT, deadline) != LINK_READY)
            return fail_to(link, "send to", error);
    }
    return true;
}

/* Adds to the input, though perhaps nothing. */
static enum link_result read_more(struct link *link, uint64_t deadline, struct error *error)
{
    /* poll() cannot see the rest of a record that did not fit. */
    bool is_pending = link->tls != NULL && SSL_pending(link->tls) > 0 && link_now() < deadline;
    enum link_result result = is_pending ? LINK_READY : wait_for(link->fd, POLLIN, deadline);

    if (result == LINK_TIMED_OUT)
        return result;
    ssize_t count = result == LINK_FAILED ? -1 : receive_some(link);
    if (count < 0 && !is_transient(errno)) {
        fail_to(link, "receive from", error);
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
