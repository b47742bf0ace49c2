/* One UDP socket, read and written in batches. */
#ifndef NET_UDP_H
#define NET_UDP_H

#include "net/ports.h"

struct clock;
struct event_base;
struct udp_socket;

/*
 * Takes ownership of `fd`, even on failure, when it returns NULL. `clock` and `receiver` must
 * outlive it.
 */
struct udp_socket *udp_new(struct event_base *events, const struct clock *clock, int fd,
                           const struct address *bound, size_t message_size,
                           const struct receiver *receiver);
void udp_free(struct udp_socket *udp);

/* Whether this socket can send from that address and port. */
bool udp_serves(const struct udp_socket *udp, const struct address *local);

/* Queues a datagram until the next udp_flush(). False if it is too large for one. */
bool udp_send(struct udp_socket *udp, const struct flow *flow, slice bytes);
void udp_flush(struct udp_socket *udp);

#endif
