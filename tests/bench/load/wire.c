#include "wire.h"

#include <arpa/inet.h>
#include <err.h>
#include <errno.h>
#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>

enum {
    BATCH = 64,
    DATAGRAM_SIZE = 4096,
    SOCKET_BUFFER_SIZE = 4 << 20,
    /* So that a steady stream of answers cannot hold up the timers. */
    MOST_BATCHES_AT_ONCE = 16,
    LOOPBACK_NETWORK = 127 << 24,
};

struct batch {
    struct mmsghdr headers[BATCH];
    struct iovec vectors[BATCH];
    _Alignas(struct cmsghdr) char sources[BATCH][CMSG_SPACE(sizeof(struct in_pktinfo))];
    char texts[BATCH][DATAGRAM_SIZE];
};

static int fd;
static struct sockaddr_in daemon_address;
static struct batch in, out;
static unsigned queued;

static void link_buffers(struct batch *batch, size_t length)
{
    for (int i = 0; i < BATCH; i++) {
        batch->vectors[i] = (struct iovec){batch->texts[i], length};
        batch->headers[i].msg_hdr = (struct msghdr){.msg_iov = &batch->vectors[i], .msg_iovlen = 1};
    }
}

void wire_open(unsigned daemon_port, unsigned own_port)
{
    struct sockaddr_in own = {.sin_family = AF_INET, .sin_port = htons(own_port)};
    int size = SOCKET_BUFFER_SIZE;

    /* Only a wildcard hears answers to every 127.x address. The device keeps it off the network. */
    fd = socket(AF_INET, SOCK_DGRAM, 0);
    if (fd < 0 || setsockopt(fd, SOL_SOCKET, SO_BINDTODEVICE, "lo", sizeof("lo")) != 0 ||
        setsockopt(fd, SOL_SOCKET, SO_RCVBUF, &size, sizeof(size)) != 0 ||
        bind(fd, (struct sockaddr *)&own, sizeof(own)) != 0)
        err(1, "cannot open port %u on loopback", own_port);
    daemon_address.sin_family = AF_INET;
    daemon_address.sin_port = htons(daemon_port);
    daemon_address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    link_buffers(&in, DATAGRAM_SIZE - 1);
    link_buffers(&out, 0);
}

void wire_write(const char *format, ...)
{
    size_t *length = &out.vectors[queued].iov_len;
    va_list arguments;

    va_start(arguments, format);
    int added = vsnprintf(out.texts[queued] + *length, DATAGRAM_SIZE - *length, format, arguments);
    va_end(arguments);
    if (added < 0 || *length + added >= DATAGRAM_SIZE)
        errx(1, "a message is over %d bytes", DATAGRAM_SIZE);
    *length += added;
}

void wire_send(uint32_t host)
{
    struct in_pktinfo source = {.ipi_spec_dst.s_addr = htonl(LOOPBACK_NETWORK | (host & 0xffffff))};
    struct msghdr *header = &out.headers[queued].msg_hdr;
    struct cmsghdr *control = (struct cmsghdr *)out.sources[queued];

    header->msg_name = &daemon_address;
    header->msg_namelen = sizeof(daemon_address);
    header->msg_control = control;
    header->msg_controllen = sizeof(out.sources[queued]);
    control->cmsg_level = IPPROTO_IP;
    control->cmsg_type = IP_PKTINFO;
    control->cmsg_len = CMSG_LEN(sizeof(source));
    memcpy(CMSG_DATA(control), &source, sizeof(source));
    if (++queued == BATCH)
        wire_flush();
}

void wire_flush(void)
{
    for (unsigned sent = 0; sent < queued;) {
        int count = sendmmsg(fd, out.headers + sent, queued - sent, 0);
        if (count < 0)
            err(1, "cannot send");
        sent += count;
    }
    while (queued > 0)
        out.vectors[--queued].iov_len = 0;
}

void wire_receive(int64_t wait_us, void (*handle)(const char *message))
{
    struct timespec wait = {wait_us / 1000000, wait_us % 1000000 * 1000};
    int count = BATCH;

    if (ppoll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, &wait, NULL) <= 0)
        return;
    for (int round = 0; round < MOST_BATCHES_AT_ONCE && count == BATCH; round++) {
        count = recvmmsg(fd, in.headers, BATCH, MSG_DONTWAIT, NULL);
        if (count < 0 && errno != EAGAIN)
            err(1, "cannot receive");
        for (int i = 0; i < count; i++) {
            in.texts[i][in.headers[i].msg_len] = '\0';
            handle(in.texts[i]);
        }
    }
}
