/*
 * The registration of one address at its PBX: making, refreshing and ending it, and noticing that
 * the PBX has lost it. Private to pbx/.
 */
#ifndef PBX_REGISTRATION_H
#define PBX_REGISTRATION_H

#include "pbx/register.h"
#include "pbx/registrations.h"

struct registrations {
    struct registration_parts parts;
    struct table table;
    LIST_HEAD(, registrar) registrars;
    size_t registered;
    size_t failing;

    /* The passes over the store's bindings and over `table`, a step at each tick. */
    struct timer tick;
    bool is_scanning;
    bool is_sweeping;
    bool retries_failed;
    size_t cursor;
    uint64_t swept_changes; /* of the accounts */
};

/* A PBX that has registrations of ours. It goes with the last of them. */
struct registrar {
    LIST_ENTRY(registrar) link;
    struct upstream *upstream; /* held */
    TAILQ_HEAD(, pbx_registration) registrations;
    struct timer query_timer;
    struct pbx_registration *queried; /* or NULL */
    unsigned misses;                  /* of queries in a row */
};

struct pbx_registration {
    struct table_link link;
    struct registrations *set;
    struct aor aor;              /* its texts follow */
    struct registrar *registrar; /* NULL until it is first wanted */
    TAILQ_ENTRY(pbx_registration) at_registrar;
    struct login_secret secret; /* a copy, to unregister an account that has been removed */
    uint32_t contact_hash;

    struct store_request lookup;
    bool is_looking_up;
    bool is_outdated;     /* the bindings have changed during the lookup */
    bool is_wanted;       /* this node is to register for them */
    bool is_superseded;   /* another node is, and its Contact may have replaced ours */
    uint32_t last_expiry; /* of the bindings, in Unix time; 0 if this node has none of them */

    enum registration_state { UNREGISTERED, REGISTERED, FAILING } state;
    bool may_be_bound;
    bool was_bound; /* or may have been, before the present attempt */
    bool suspects_login;
    bool has_failed_query; /* so the next attempt begins with one, and costs only one failure */
    uint8_t failures;
    uint64_t due; /* for the next attempt or refresh */
    uint32_t cseq;
    tried_set tried;

    struct timer timer; /* for the next lookup */
    struct queue_entry entry;
    struct own_register *request;
    enum register_action action; /* of `request` */
    char text[];
};

/* Adds it to the set's table, and looks at its bindings soon. False if memory runs out. */
bool registration_add(struct registrations *set, const struct aor *aor, uint32_t hash);
/* Only once the store has been closed, or no lookup is under way. */
void registration_free(struct pbx_registration *registration);

/* Reads its bindings again soon, and acts on them. */
void registration_look_soon(struct pbx_registration *registration);

/* Whether its account, its login or its PBX is no longer what it last acted on. */
bool registration_is_outdated(const struct pbx_registration *registration);

#endif
