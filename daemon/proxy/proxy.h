/*
 * The stateful proxy of RFC 3261 section 16. docs/reference/proxy.md says where requests go, and
 * why. It owns its keys, its upstreams, and each request that it has taken.
 */
#ifndef PROXY_PROXY_H
#define PROXY_PROXY_H

#include "base/verdict.h"
#include "proxy/token.h"
#include "store/store.h"
#include "txn/txn.h"

/* What these point to must outlive the proxy. */
struct proxy_parts {
    const struct config *config;
    struct clock *clock;
    random_source *random;
    struct sender sender;
    struct store *store; /* except this, which is closed first */
    struct txn_layer *txns;
    /* Told of the final response to each request that proxy_forward() took. */
    void (*report)(void *context, const struct message *request, const struct verdict *verdict,
                   unsigned status);
    void *report_context;
};

struct proxy;

/* Returns NULL on failure. */
struct proxy *proxy_new(const struct proxy_parts *parts, struct error *error);
void proxy_free(struct proxy *proxy);

/* Follows the configuration after it has changed. False, with nothing changed, without memory. */
bool proxy_reconfigure(struct proxy *proxy);

/* Takes up a key for tokens that has been replaced. */
bool proxy_reread_secret(struct proxy *proxy, struct error *error);

/* Whether every request has had its final response. */
bool proxy_is_idle(const struct proxy *proxy);
/* Gives 503 to those that have not, and cancels their branches. */
void proxy_abort(struct proxy *proxy);

struct server_health {
    slice name;
    const struct address *address; /* NULL if the name has none */
    bool is_up;
};

typedef void server_visitor(const struct server_health *server, void *context);

/* Once for each address of each server of the PBX. */
void proxy_visit_pbx(const struct proxy *proxy, server_visitor *visit, void *context);

/* The host of the TLS server at this address, until the next turn of the loop; or NULL. */
const char *proxy_server_name(const struct proxy *proxy, const struct address *address);

/* Whether what comes on this flow is trusted as the PBX's. */
bool proxy_is_pbx(const struct proxy *proxy, const struct flow *flow);

/* What a request may do, going by its source and its Route alone. */
struct route_auth {
    bool is_from_pbx;
    bool has_token; /* a genuine one, which decides where the request goes */
    bool is_exempt; /* it needs no credentials */
    bool is_up;     /* with a token: its call is known to be up */
    struct token token;
    size_t own_routes; /* with a token: how many Route elements are ours */
};

void proxy_inspect(struct proxy *proxy, const struct message *request,
                   struct route_auth *route_auth);

/* False for methods that mean nothing to a peer that has forgotten their dialog. */
bool method_may_start_something(enum sip_method method);

/* Section 16.3, steps 2 to 4. It may set the verdict's detail. */
enum reason proxy_validate(struct proxy *proxy, const struct message *request,
                           const struct route_auth *route_auth, struct verdict *verdict);

/* A request that has been let in. Everything is borrowed for the call. */
struct admitted {
    struct message *request;
    const struct route_auth *route_auth;
    const struct aor *caller; /* NULL if it has not authenticated */
    slice proof;              /* headers for a 2xx */
    struct verdict *verdict;
};

/* With REASON_ACCEPTED, the proxy sees to the responses. With any other, the caller refuses it. */
enum reason proxy_forward(struct proxy *proxy, const struct admitted *admitted);

#endif
