/* What an administrator sees and does while the daemon runs: the control socket and HTTP. */
#ifndef ADMIN_ADMIN_H
#define ADMIN_ADMIN_H

#include "auth/auth.h"
#include "dialog/dialogs.h"
#include "monitor/monitor.h"
#include "net/net.h"
#include "pbx/registrations.h"

/* What these point to must outlive the admin, except the store, which is closed first. */
struct admin_parts {
    const struct config *config;
    struct event_base *events;
    struct clock *clock;
    struct store *store;
    const struct net *net;
    const struct txn_layer *txns;
    struct auth *auth;
    struct bans *bans;
    struct dialogs *dialogs;
    const struct servers *servers;
    struct registrations *registrations;
    struct monitor *monitor;
    bool (*reload)(void *context, struct error *error);
    void *context;
};

struct admin;

/* Hold the state directory's lock. Returns NULL on failure. */
struct admin *admin_open(const struct admin_parts *parts, struct error *error);
void admin_close(struct admin *admin);

#endif
