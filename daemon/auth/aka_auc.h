/*
 * The AKA authentication centre: each SIM's next vector, and its count. It lives inside the gate,
 * and owns only its table. Private to gate/.
 */
#ifndef AUTH_AKA_AUC_H
#define AUTH_AKA_AUC_H

#include "base/random.h"
#include "sipauth/nonce.h"
#include "store/store.h"

/* A challenge that waits until its SIM has sequence numbers. It lives inside its owner. */
struct centre_waiter {
    STAILQ_ENTRY(centre_waiter) queue;
    void (*resume)(struct centre_waiter *waiter, bool has_numbers);
};

struct centre {
    const struct clock *clock;
    random_source *random;
    struct store *store;
    struct sipauth_hasher *hasher;
    struct table sims; /* one entry for each that has been challenged in this run */
};

/* The store must be closed first, so that nobody is waiting. */
void centre_release(struct centre *centre);

struct vector {
    struct sipauth_aka_challenge challenge;
    struct sipauth_nonce nonce; /* a vector that is sent twice has one counter, and so one use */
};

enum centre_result { CENTRE_ISSUED, CENTRE_MUST_WAIT, CENTRE_FAILED };

/* Set `vector->nonce` to a new one first. Under a flood, all of it becomes the last one issued. */
enum centre_result centre_issue(struct centre *centre, const struct account *account,
                                struct vector *vector);
/* Only straight after CENTRE_MUST_WAIT. `resume` is called once, later. */
void centre_wait(struct centre *centre, const struct account *account,
                 struct centre_waiter *waiter);

/* The SIM has answered, so its next vector is a new one whatever the flood. */
void centre_note_answer(struct centre *centre, const struct account *account);
/* The SIM has proved that this is its SQN, in refusing `refused`. False on failure. */
bool centre_resync(struct centre *centre, const struct account *account, uint64_t sim_sqn,
                   const struct sipauth_aka_challenge *refused);

#endif
