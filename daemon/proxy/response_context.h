/*
 * One request while it is being proxied: the response context of RFC 3261 section 16.7. The proxy
 * owns each context, and a context its branches. Private to proxy/.
 */
#ifndef PROXY_RESPONSE_CONTEXT_H
#define PROXY_RESPONSE_CONTEXT_H

#include "proxy/state.h"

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
    bool has_succeeded;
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
    struct verdict verdict;
    struct callee callee;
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
    size_t share; /* of the transaction memory */
    slice proof;  /* in `text` */

    /* Where targets come from: the token, an upstream or bindings. */
    struct upstream *upstream;
    bool is_to_route;
    tried_set tried;
    struct store_request lookup;
    struct timer retry;
    bool is_locating; /* the store or `retry` will call back */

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
static inline bool context_is_in_dialog(const struct response_context *context)
{
    return context->route_auth.has_token && (context->route_auth.token.flags & TOKEN_IS_PATH) == 0;
}

/* Copies `text` to `*space`, and moves that along. Absent stays absent. */
static inline slice copy_text(char **space, slice text)
{
    slice copy = {*space, text.len};

    if (text.ptr == NULL)
        return text;
    memcpy(*space, text.ptr, text.len);
    *space += text.len;
    return copy;
}

/* context.c */
/* Returns NULL if there is no room for it. */
struct response_context *context_new(struct proxy *proxy, const struct admitted *admitted);
void context_free(struct response_context *context);
void context_refuse(struct response_context *context, enum reason reason);
/* Refuses it, and cancels its branches, unless it has been answered. */
void context_abort(struct response_context *context);
/* Cancels its branches, and lets no new one start. */
void context_close(struct response_context *context);

/* Passes a response on to the caller now. `branch` is NULL for a failure. */
void context_relay(struct response_context *context, const struct branch *branch,
                   const struct message *response);

/* Holds on to a failure if it is the best so far. `response` is NULL for one of our own. */
void context_consider(struct response_context *context, unsigned status, struct message *response);

/* Call it last after any change: it sends the final response if that is due, and may free. */
void context_settle(struct response_context *context);

/* Packs it if it has been answered, and no branch is pending. */
void context_pack(struct response_context *context);
/* Brings back `request`, though not `pending`. False if memory runs out. */
bool context_unpack(struct response_context *context);

/* branch.c */

/* At most BREADTH_MAX targets, the preferred flow of an instance first. */
void context_fork(struct response_context *context, const struct target *targets, size_t count);
/* Tries the upstream's next server. False if there is none. */
bool context_next_server(struct response_context *context);

/* forward.c: section 16.6. `branch->flow` is set, and it sets `token_tag`. */
struct branch_id;
void write_forwarded(struct writer *out, struct branch *branch, const struct branch_id *id);
/* Whether our Record-Route goes on the request. */
bool context_records_route(const struct response_context *context);
/* False for a header that tells who someone is, if its sender or `next` is not trusted with it. */
bool identity_may_pass(const struct proxy *proxy, const struct message *message,
                       enum sip_header_id id, const struct flow *next);
/* Whether the Request-URI, or the route that it takes, is a sips: URI. */
bool context_is_sips(const struct response_context *context);
/* One line of Record-Route or Path. `token` may be NULL. */
void write_own_route(struct writer *out, const struct response_context *context, const char *name,
                     const struct token *token, slice address);

/* relay.c: section 16.7, steps 3 and 7 to 9. `branch` is NULL for a failure. */
void write_relayed(struct writer *out, const struct response_context *context,
                   const struct branch *branch, const struct message *response);
/* The dialog as the caller will see it after this response. The result points to `callee`. */
struct dialog_id callers_dialog(const struct response_context *context,
                                const struct sip_message *response, struct sip_name_addr *callee);

/* What the caller's next request will look like. False if that cannot be computed. */
bool callers_terms(const struct response_context *context, const struct sip_message *response,
                   struct terms *terms);

/* outcome.c: notes what a branch's first final response means for its dialog or registration. */
void note_outcome(const struct branch *branch, const struct sip_message *response);

#endif
