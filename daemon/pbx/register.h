/* One REGISTER of our own at the PBX, for one address, with the retries that its login takes. */
#ifndef PBX_REGISTER_H
#define PBX_REGISTER_H

#include "pbx/login.h"
#include "pbx/upstream.h"

/* In our Contact: a domain of the address's realm, since the host is our own. */
#define CONTACT_REALM_PARAM "realm"

enum register_action { REGISTER_BIND, REGISTER_UNBIND, REGISTER_QUERY };

struct register_result {
    /* Accepted, pbx_refused, pbx_login_failed or pbx_down, with a detail. */
    struct verdict verdict;
    unsigned status;      /* 0 without a response */
    bool is_listed;       /* a 2xx has our Contact */
    bool is_listed_twice; /* and that of another node */
    uint32_t expires;     /* that it grants */
    uint32_t cseq;        /* the last that was sent */
    struct flow flow;
};

struct register_order {
    enum register_action action;
    struct hop server;
    uint64_t timeout; /* milliseconds, for each final response */
    slice user;       /* unescaped */
    slice domain;
    uint32_t cseq;       /* the last for this address, or 0 */
    struct login *login; /* register_start() takes it over */
    /* Called once, and not from register_start(). The request has been freed by then. */
    void (*done)(void *context, const struct register_result *result);
    void *context;
};

struct own_register;

/* Copies the order. `parts` must outlive it. Returns NULL if memory runs out. */
struct own_register *register_start(const struct upstream_parts *parts,
                                    const struct register_order *order);
/* Frees it, with no call to `done`. Accepts NULL. */
void register_drop(struct own_register *request);

#endif
