/* What the proxy is given: the other parts of the daemon, and each request. */
#ifndef PROXY_PARTS_H
#define PROXY_PARTS_H

#include "base/verdict.h"
#include "pbx/login.h"
#include "pbx/servers.h"
#include "proxy/token.h"
#include "store/store.h"

struct dialogs;
struct proxy;

/* What these point to must outlive the proxy. */
struct proxy_parts {
    const struct config *config;
    struct clock *clock;
    random_source *random;
    struct sender sender;
    struct store *store; /* except this, which is closed first */
    struct txn_layer *txns;
    const struct servers *servers;
    struct logins *logins;
    struct dialogs *dialogs;
    /* Told of the final response to each request that proxy_forward() took. */
    void (*report)(void *context, const struct message *request, const struct verdict *verdict,
                   unsigned status);
    void *report_context;
};

/* What a request may do, going by its source and its Route alone. */
struct route_auth {
    bool is_from_pbx;
    bool has_token;     /* a genuine one, which decides where the request goes */
    bool is_exempt;     /* it needs no credentials */
    bool is_up;         /* with a token: its call is known to be up */
    bool has_new_from;  /* with a token: not the user that it covers (RFC 4916) */
    bool is_outsider;   /* with a token: it has the Call-ID and tags of other users' dialog */
    bool is_renumbered; /* with a token: its dialog has a `raised_cseq` */
    struct token token;
    struct hop hop;    /* with a token: its own or, if the other end has moved, the new one */
    size_t own_routes; /* with a token: how many Route elements are ours */
};

/* A request that may pass. Everything is borrowed for the call. */
struct proxy_request {
    struct message *request;
    const struct route_auth *route_auth;
    const struct aor *caller;         /* NULL if it has not authenticated */
    const struct realm *callee_realm; /* NULL if the Request-URI is in none */
    slice proof;                      /* headers for a 2xx */
    struct verdict *verdict;
};

#endif
