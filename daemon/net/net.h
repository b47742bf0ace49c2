/*
 * The SIP sockets of the configuration, as one sender. It owns them, their connections, the
 * certificates and the resolver.
 */
#ifndef NET_NET_H
#define NET_NET_H

#include "base/clock.h"
#include "config/config.h"
#include "net/ports.h"

struct event_base;
struct net;

/*
 * Binds every listener that systemd has not passed in. The arguments must outlive the result, and
 * `receiver` must be filled in before the loop runs. Returns NULL on failure.
 */
struct net *net_open(const struct config *config, struct event_base *events, struct clock *clock,
                     const struct receiver *receiver, struct error *error);
void net_close(struct net *net);

struct sender net_sender(struct net *net);

/* Takes ownership of them, for the connections to come. */
struct certificates;
void net_use_certificates(struct net *net, struct certificates *certificates);

size_t net_connection_count(const struct net *net);

/* Sends the datagrams that have been queued. Call it before the loop sleeps. */
void net_flush(struct net *net);

#endif
