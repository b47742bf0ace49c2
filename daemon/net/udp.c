#include "net/udp.h"

#include <errno.h>
#include <event2/event.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/log.h"
#include "base/pages.h"
#include "net/overload.h"
#include "net/stun.h"

enum { BATCH = RECEIVE_BATCH_MAX, OUTBOX_SIZE = 128 * 1024 };

/* What goes with one datagram, apart from its bytes. */
struct envelope {
    union socket_address peer;
    struct iovec bytes;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(struct in6_pktinfo))];
};

struct batch {
    struct mmsghdr headers[BATCH];
    struct envelope envelopes[BATCH];
};

struct udp_socket {
    int fd;
    struct address bound;
    bool is_wildcard;
    const struct clock *clock;
    struct event *readable;
    struct overload overload;
    const struct receiver *receiver;
    size_t message_size;
    struct batch in;
    struct batch out;
    unsigned queued;
    struct writer outbox;
    char outbox_space[OUTBOX_SIZE];
    char inbox[]; /* BATCH slots of `message_size` */
};

static size_t size_of_socket(size_t message_size)
{
    return sizeof(struct udp_socket) + BATCH * message_size;
}

static void prepare_to_receive(struct udp_socket *udp, size_t slot)
{
    struct envelope *envelope = &udp->in.envelopes[slot];

    envelope->bytes = (struct iovec){udp->inbox + slot * udp->message_size, udp->message_size};
    udp->in.headers[slot].msg_hdr = (struct msghdr){
        .msg_name = &envelope->peer,
        .msg_namelen = sizeof(envelope->peer),
        .msg_iov = &envelope->bytes,
        .msg_iovlen = 1,
        .msg_control = udp->is_wildcard ? envelope->control : NULL,
        .msg_controllen = udp->is_wildcard ? sizeof(envelope->control) : 0,
    };
}

/* False for a broadcast or multicast, which one forged datagram could make many servers answer. */
static bool read_local_address(const struct msghdr *header, struct address *local)
{
    const struct cmsghdr *control = CMSG_FIRSTHDR(header);
    struct in6_pktinfo v6;
    struct in_pktinfo v4;

    if (control == NULL)
        return false;
    if (local->is_ipv6) {
        memcpy(&v6, CMSG_DATA(control), sizeof(v6));
        memcpy(local->ip, &v6.ipi6_addr, sizeof(v6.ipi6_addr));
        local->scope = IN6_IS_ADDR_LINKLOCAL(&v6.ipi6_addr) ? v6.ipi6_ifindex : 0;
        return !IN6_IS_ADDR_MULTICAST(&v6.ipi6_addr);
    }
    memcpy(&v4, CMSG_DATA(control), sizeof(v4));
    memcpy(local->ip, &v4.ipi_addr, sizeof(v4.ipi_addr));
    return v4.ipi_addr.s_addr == v4.ipi_spec_dst.s_addr;
}

static void write_local_address(struct msghdr *header, char *space, const struct address *local)
{
    struct in6_pktinfo v6 = {.ipi6_ifindex = local->scope};
    struct in_pktinfo v4 = {0};
    size_t size = local->is_ipv6 ? sizeof(v6) : sizeof(v4);
    const struct cmsghdr control = {
        .cmsg_len = CMSG_LEN(size),
        .cmsg_level = local->is_ipv6 ? IPPROTO_IPV6 : IPPROTO_IP,
        .cmsg_type = local->is_ipv6 ? IPV6_PKTINFO : IP_PKTINFO,
    };

    memcpy(&v6.ipi6_addr, local->ip, sizeof(v6.ipi6_addr));
    memcpy(&v4.ipi_spec_dst, local->ip, sizeof(v4.ipi_spec_dst));
    memcpy(space, &control, sizeof(control));
    memcpy(space + CMSG_LEN(0), local->is_ipv6 ? (const void *)&v6 : &v4, size);
    header->msg_control = space;
    header->msg_controllen = CMSG_SPACE(size);
}

/* What phones send to keep a NAT's mapping open. */
static bool is_keepalive(slice bytes)
{
    for (size_t i = 0; i < bytes.len; i++) {
        if (bytes.ptr[i] != '\0' && !ascii_is_space(bytes.ptr[i]))
            return false;
    }
    return true;
}

static void answer_stun(struct udp_socket *udp, const struct flow *flow, slice request)
{
    char space[STUN_RESPONSE_MAX];
    struct writer response = WRITER_ON(space);

    if (stun_write_response(&response, request, &flow->peer) &&
        udp->receiver->may_answer(udp->receiver->context, flow))
        udp_send(udp, flow, writer_text(&response));
}

/* NULL if there is nothing to hand over. */
static struct message *read_slot(struct udp_socket *udp, size_t slot)
{
    const struct msghdr *header = &udp->in.headers[slot].msg_hdr;
    const struct envelope *envelope = &udp->in.envelopes[slot];
    slice bytes = {envelope->bytes.iov_base, udp->in.headers[slot].msg_len};
    struct flow flow = {.transport = TRANSPORT_UDP,
                        .local = udp->bound,
                        .peer = address_from_socket(&envelope->peer)};

    if (is_keepalive(bytes) || (udp->is_wildcard && !read_local_address(header, &flow.local)))
        return NULL;
    if (is_stun(bytes)) {
        answer_stun(udp, &flow, bytes);
        return NULL;
    }
    if (overload_drops(&udp->overload, udp->receiver, &flow, bytes))
        return NULL;
    return message_received(&flow, bytes,
                            (header->msg_flags & MSG_TRUNC) != 0 ? SIP_TOO_LARGE : SIP_WELL_FORMED);
}

static void read_batch(evutil_socket_t fd, short what, void *context)
{
    struct udp_socket *udp = context;
    int result = recvmmsg(fd, udp->in.headers, BATCH, 0, NULL);
    size_t count = result > 0 ? (size_t)result : 0;
    struct message *messages[BATCH];
    size_t parsed = 0;

    (void)what;
    overload_begin_batch(&udp->overload, fd, clock_now(udp->clock), count);
    for (size_t slot = 0; slot < count; slot++) {
        messages[parsed] = read_slot(udp, slot);
        parsed += messages[parsed] != NULL;
        prepare_to_receive(udp, slot);
    }
    udp->receiver->receive(udp->receiver->context, messages, parsed);
    for (size_t i = 0; i < parsed; i++)
        message_release(messages[i]);
}

struct udp_socket *udp_new(struct event_base *events, const struct clock *clock, int fd,
                           const struct address *bound, size_t message_size,
                           const struct receiver *receiver)
{
    struct udp_socket *udp = pages_new(size_of_socket(message_size));

    if (udp == NULL) {
        close(fd);
        return NULL;
    }
    udp->fd = fd;
    udp->clock = clock;
    udp->bound = *bound;
    udp->is_wildcard = address_is_wildcard(bound);
    udp->receiver = receiver;
    udp->message_size = message_size;
    udp->outbox = WRITER_ON(udp->outbox_space);
    for (size_t slot = 0; slot < BATCH; slot++)
        prepare_to_receive(udp, slot);
    udp->readable = event_new(events, fd, EV_READ | EV_PERSIST, read_batch, udp);
    if (udp->readable == NULL || event_add(udp->readable, NULL) != 0) {
        udp_free(udp);
        return NULL;
    }
    return udp;
}

void udp_free(struct udp_socket *udp)
{
    if (udp->readable != NULL)
        event_free(udp->readable);
    close(udp->fd);
    pages_free(udp, size_of_socket(udp->message_size));
}

bool udp_serves(const struct udp_socket *udp, const struct address *local)
{
    return address_covers(&udp->bound, local);
}

bool udp_send(struct udp_socket *udp, const struct flow *flow, slice bytes)
{
    if (bytes.len > DATAGRAM_SIZE_MAX)
        return false;
    if (udp->queued == BATCH || bytes.len > udp->outbox.capacity - udp->outbox.len)
        udp_flush(udp);
    struct envelope *envelope = &udp->out.envelopes[udp->queued];
    struct msghdr *header = &udp->out.headers[udp->queued++].msg_hdr;

    envelope->bytes = (struct iovec){udp->outbox.data + udp->outbox.len, bytes.len};
    write_slice(&udp->outbox, bytes);
    *header = (struct msghdr){
        .msg_name = &envelope->peer,
        .msg_namelen = address_to_socket(&flow->peer, &envelope->peer),
        .msg_iov = &envelope->bytes,
        .msg_iovlen = 1,
    };
    if (udp->is_wildcard)
        write_local_address(header, envelope->control, &flow->local);
    return true;
}

/* A datagram that the kernel refuses is lost like any other, and SIP's retransmissions cover it. */
void udp_flush(struct udp_socket *udp)
{
    for (unsigned next = 0; next < udp->queued;) {
        int sent = sendmmsg(udp->fd, &udp->out.headers[next], udp->queued - next, 0);

        if (sent <= 0) {
            const char *cause = strerror(errno);
            struct address peer = address_from_socket(&udp->out.envelopes[next].peer);
            char text[ADDRESS_TEXT_SIZE];

            log_detail(LEVEL_NOTICE, "send_failed", "%s: %s", address_text(&peer, text), cause);
        }
        next += sent > 0 ? (unsigned)sent : 1;
    }
    udp->queued = 0;
    udp->outbox.len = 0;
}
