/*
 * One address of a server, and the OPTIONS probes that tell whether it is up. It lives inside its
 * upstream, which stops the probing before freeing it.
 */
#ifndef PBX_HEALTH_H
#define PBX_HEALTH_H

#include "net/hop.h"
#include "store/account.h"
#include "txn/client.h"

/* What these point to must outlive every peer and upstream. */
struct upstream_parts {
    const struct config *config;
    struct clock *clock;
    struct sender sender;
    struct txn_layer *txns;
};

/* Lives inside the upstream, whose peers share it. */
struct probing {
    uint64_t interval; /* milliseconds; 0 for no probes */
    uint64_t timeout;  /* milliseconds */
    /*
     * An unchanged Asterisk logs a request from an unknown user as an attack, and fail2ban reads
     * that. So with `needs_user`, a peer that is up is probed regularly only once there is a user.
     */
    bool needs_user;
    char user[USER_NAME_MAX + 1];             /* for From; empty for our own name */
    void (*changed)(struct probing *probing); /* a peer has gone down or come up */
};

struct peer {
    const struct server_uri *server; /* NULL while this slot is empty */
    struct flow flow;
    bool is_down;
    const struct upstream_parts *parts;
    struct probing *probing; /* NULL once it has stopped */
    struct client_txn *probe;
    struct timer timer; /* for the probe's answer, or else until the next probe */
};

/* It counts as up until a probe fails. All but `flow` must outlive it. */
void peer_init(struct peer *peer, const struct upstream_parts *parts,
               const struct server_uri *server, const struct flow *flow, struct probing *probing);

/* Sends one OPTIONS, as client_txn_start() does. The peer must not have stopped probing. */
struct client_txn *peer_send_probe(const struct peer *peer, const struct client_listener *listener);

/* Does nothing if a probe is under way, or if it is not probed at all. */
void peer_probe_now(struct peer *peer);

/* For good. Accepts an empty slot. */
void peer_stop_probing(struct peer *peer);

#endif
