/*
 * One new request, from its arrival to its verdict. It goes forward through a list of stages, and
 * stages.c has the lists. Unless a stage makes it wait, it is freed before its batch is over.
 */
#ifndef REQUEST_REQUEST_H
#define REQUEST_REQUEST_H

#include "auth/attempt.h"
#include "base/table.h"
#include "monitor/monitor.h"
#include "pbx/registrations.h"
#include "proxy/parts.h"
#include "registrar/registrar.h"

/* What all requests share. It borrows the parts, and owns each request that waits. */
struct requests {
    const struct config *config;
    struct clock *clock;
    struct sender sender;
    struct store *store;
    struct txn_layer *txns;
    struct monitor *monitor;
    struct bans *bans;
    struct auth *auth;
    struct servers *servers;
    struct logins *logins;
    struct registrations *registrations;
    struct proxy *proxy;

    struct table waiting;
    size_t nonce_waits;
    size_t sim_waits;
    bool is_stopping;
};

enum step {
    STEP_NEXT,   /* go on with the next stage */
    STEP_REFUSE, /* go on with the stages that refuse, for the reason in the verdict */
    STEP_WAIT,   /* go on with the next stage when request_resume() is called */
    STEP_DONE,   /* it has been answered, dropped or handed to the proxy */
};

struct request;
typedef enum step stage(struct request *request);

/* Only `shared` and `message` are sure to outlast a wait: look up any realm or account again. */
struct request {
    struct requests *shared;
    struct message *message;
    stage *const *next;
    stage *const *refusal;
    struct table_link link; /* while it waits */
    enum { REQUEST_RUNNING, REQUEST_RESUMED, REQUEST_WAITING } state;
    bool has_waited;

    struct verdict verdict;
    struct writer headers; /* for the answer; owned, and just large enough */
    struct route_auth route_auth;

    /* A refusal that stands once the credentials have been judged, or else REASON_ACCEPTED. */
    enum reason deferred;
    struct verdict_text deferred_detail;
    struct attempt attempt; /* its realm is NULL if no credentials are to be judged */
    struct nonce_use nonce_use;
    enum nonce_result nonce_result;
    struct aor caller; /* its user is absent until it has authenticated */

    struct auc_waiter sim_waiter;
    bool sim_has_failed;

    struct server_txn *txn; /* of a REGISTER that waits for the store */
    struct registration registration;
};

/* Takes a request through `stages`, the last of which gives neither STEP_NEXT nor STEP_WAIT. */
void request_start(struct requests *shared, struct message *message, stage *const *stages,
                   stage *const *refusal);

/* Call it once for each STEP_WAIT, even before that stage has returned. It may free the request. */
void request_resume(struct request *request);

/* Whether this message is to be dropped, as a retransmission of one that waits. */
bool request_is_waiting(const struct requests *shared, const struct message *message);

/* For a stage to return: STEP_NEXT for REASON_ACCEPTED, and otherwise a refusal for that reason. */
enum step request_require(struct request *request, enum reason reason);

/* Adds header lines to the answer. False if memory runs out. */
bool request_add_headers(struct request *request, slice lines);

#endif
