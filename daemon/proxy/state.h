/*
 * The proxy's state: each request that is being proxied has the response context of RFC 3261
 * section 16.7. The proxy owns each context, and a context its branches. Private to proxy/.
 */
#ifndef PROXY_STATE_H
#define PROXY_STATE_H

#include <sys/queue.h>

#include "dialog/dialog.h"
#include "proxy/parts.h"

enum { BREADTH_MAX = 60, DIALOGS_PER_BRANCH_MAX = 4 };

struct proxy {
    struct proxy_parts parts;
    struct mac *token_key;     /* outlasts a restart */
    struct hash_key *hash_key; /* does not */
    LIST_HEAD(, response_context) contexts;
    /* For one dialog, until it is copied. */
    char callers_routes[2 * SIP_MESSAGE_MAX];
    char callees_routes[2 * SIP_MESSAGE_MAX];
    char scratch[2 * SIP_MESSAGE_MAX]; /* for one message, until it is sent */
};

/* One place that the request is sent to. */
struct target {
    slice uri;  /* absent to keep the Request-URI */
    slice path; /* a binding's, for Route */
    struct hop hop;
    bool needs_tls; /* because of its own URI */
    /* RFC 5626 section 7: flows of one phone share a number other than 0, and go one at a time. */
    uint8_t instance;
};

struct branch {
    STAILQ_ENTRY(branch) link;
    struct response_context *context;
    struct target target; /* its text follows this struct */
    struct flow flow;
    struct client_txn *txn;
    struct timer failover_timer; /* for a first response, if another server or flow is waiting */
    bool is_pending;             /* its final response is still awaited */
    bool is_spare;               /* it waits for another flow of its instance to fail */
    bool is_first_choice;        /* it was never a spare */
    bool is_tried_on_tcp;        /* because of its size, with UDP to fall back on */
    bool has_responded;
    bool has_rung;    /* with more than 100 */
    bool wants_retry; /* with a login, once its transaction has ended */
    /* A forking proxy may return a 2xx from several callees (RFC 3261 section 13.2.2.4). */
    uint8_t success_count;
    struct success {
        uint32_t tag_hash;
        bool is_hung_up; /* so it is not for the caller */
    } successes[DIALOGS_PER_BRANCH_MAX];
    struct message *challenge;         /* its 401 or 407 */
    uint8_t token_tag[TOKEN_TAG_SIZE]; /* of its Record-Route */
    char text[];
};

/* The bindings that a request is for. */
struct callee {
    struct verdict_text realm; /* its name; empty if there is none */
    char user[USER_NAME_MAX];
    size_t user_len;
    size_t names_tried; /* of the account's, after `user` itself */
};

/* What is needed only until the request has been answered. */
struct pending_state {
    struct response_context *context;
    struct verdict verdict;
    struct callee callee;
    struct queue_entry entry; /* at `pbx` */
    struct login *login;      /* owned; NULL unless we answer the PBX's challenges */
};

/*
 * An INVITE's context outlives its 2xx by 32 seconds, in case another comes (RFC 6026). Most
 * contexts are in that state, so they are packed: `request` and `pending` give way to
 * `packed`.
 */
struct response_context {
    LIST_ENTRY(response_context) link;
    struct proxy *proxy;
    struct message *request;
    struct pending_state *pending;
    struct packed_message *packed; /* the request */
    struct server_txn *txn;        /* NULL for an ACK */
    struct route_auth route_auth;
    slice caller;        /* the verified user, or absent; in `text` */
    slice caller_domain; /* likewise */
    uint64_t caller_epoch;
    size_t size;    /* with `text` */
    uint64_t share; /* of the transaction memory */
    slice proof;    /* in `text` */

    /* Of its sender and its recipient, in `text`. The sender's is proved only with `caller`. */
    struct dialog_account accounts[SIDES];
    uint32_t start; /* Unix time */
    bool starts_dialog;
    bool has_early_dialog; /* with this id */
    uint8_t dialog_id[DIALOG_ID_SIZE];
    bool is_hung_up;

    struct upstream *pbx; /* held; of the PBX that it goes to, or NULL */
    bool logs_in;
    /* What the copies have in place of the request's own, or 0: see renumber.h. */
    uint32_t cseq;
    uint32_t rack_cseq;
    uint32_t event_id;

    /* Where targets come from: the token, an upstream or bindings. */
    struct upstream *upstream;
    bool is_to_route;
    tried_set tried;
    struct store_request lookup;
    struct timer retry;
    bool is_locating; /* the store, the queue or `retry` will call back */

    STAILQ_HEAD(, branch) branches;
    uint32_t breadth; /* for each branch */
    bool is_closed;   /* no new branch may start */
    bool is_cancelled;
    bool lacks_tls; /* a target was left out for that */
    bool is_answered;
    unsigned best_status;
    struct message *best; /* NULL if the best is a failure of our own */
    char text[];
};

static inline bool context_is_invite(const struct response_context *context)
{
    return context->request->sip.method == SIP_INVITE;
}

/* Whether the request came with the token of a dialog, and not with none or that of a Path. */
static inline bool has_dialog_token(const struct route_auth *route_auth)
{
    return route_auth->has_token && (route_auth->token.flags & TOKEN_IS_PATH) == 0;
}

/* Whether the Request-URI, or the route that it takes, is a sips: URI. */
static inline bool context_is_sips(const struct response_context *context)
{
    const struct sip_message *request = &context->request->sip;
    struct sip_name_addr route;

    return request->uri.scheme == SIP_SCHEME_SIPS ||
           (context->route_auth.has_token && sip_first_address(request, SIP_ROUTE, &route) &&
            route.uri.scheme == SIP_SCHEME_SIPS);
}

#endif
