/*
 * The server's state, and one new request while the server decides what to do with it. An exchange
 * lives on the stack and borrows the request. Private to core/.
 */
#ifndef REQUEST_REQUEST_H
#define REQUEST_REQUEST_H

#include <sys/queue.h>

#include "auth/auth.h"
#include "cluster/forward.h"
#include "proxy/proxy.h"
#include "registrar/keepalive.h"
#include "txn/txn.h"

struct server {
    struct server_parts parts;
    struct txn_layer *txns;
    struct auth *auth;
    struct proxy *proxy;
    struct keepalive keepalive;
    uint32_t node;
    struct forwarder *forwarder; /* NULL on a single node */
    struct table parked;
    STAILQ_HEAD(, pending_register) admitted; /* empty between batches */
    bool is_stopping;
    struct monitor *monitor;
};

#define KNOWN_EXTENSIONS "path, outbound"

struct exchange {
    struct server *server;
    struct message *request;
    struct verdict verdict;
    struct writer headers;    /* for the answer */
    const struct aor *caller; /* in `identity`, once it has authenticated */
    struct identity identity;
    struct spend spend;
    bool is_remembered; /* a refusal is kept, though the request is not proven */
};

/* Counts an answer to a request that may be forged. False, and logged, if it must not be sent. */
bool exchange_may_answer(struct exchange *exchange);

/* Logs the verdict with this reason, and answers. A stranger leaves no state. */
void exchange_refuse(struct exchange *exchange, enum reason reason);

/*
 * Writes Unsupported for the tags in a Require or Proxy-Require header other than `known`, a list
 * with commas. Returns REASON_ACCEPTED if there are none.
 */
enum reason exchange_check_extensions(struct exchange *exchange, enum sip_header_id id,
                                      slice known);

/*
 * Takes the request through the gate, and returns the reason to go by. `so_far` is from the checks
 * before it, and `is_exempt` says that it can do without credentials.
 */
enum reason exchange_authenticate(struct exchange *exchange, const struct auth_request *request,
                                  enum reason so_far, bool is_exempt);

/*
 * server.c: for a new request, and once more when the cluster has said how its nonce stands. Call
 * server_start_registrations() before returning to the loop.
 */
void server_handle_request(struct server *server, struct message *request, enum spend_result spent);

/* parking.c: asks the cluster. Copies of a request that is parked are to be dropped. */
void exchange_park(struct exchange *exchange);
bool server_has_parked(const struct server *server, const struct message *request);

/* register.c: answers now or later. */
void exchange_register(struct exchange *exchange);
/* Those of a batch start together, since the gate's code and theirs do not fit in one CPU cache. */
void server_start_registrations(struct server *server);

/* forward.c: likewise. */
void exchange_forward(struct exchange *exchange);
void exchange_forward_ack(struct exchange *exchange);
/* Their steps before and after the gate, for a REGISTER that goes to the PBX. */
enum reason exchange_check_proxying(struct exchange *exchange, const struct route_auth *route_auth);
enum reason exchange_hand_to_proxy(struct exchange *exchange, const struct route_auth *route_auth);

#endif
