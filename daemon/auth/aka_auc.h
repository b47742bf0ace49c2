/*
 * The AKA authentication centre (AuC): each SIM's next vector, and its count. It lives inside
 * `struct auth`, and owns only its table.
 */
#ifndef AUTH_AKA_AUC_H
#define AUTH_AKA_AUC_H

#include "base/random.h"
#include "sipauth/nonce.h"
#include "store/store.h"

/* A challenge that waits until its SIM has sequence numbers. It lives inside its owner. */
struct auc_waiter {
    STAILQ_ENTRY(auc_waiter) queue;
    void (*resume)(struct auc_waiter *waiter, bool has_numbers);
};

struct auc {
    const struct clock *clock;
    random_source *random;
    struct store *store;
    struct sipauth_hasher *hasher;
    struct table sims; /* one entry for each that has been challenged in this run */
};

/* The store must be closed first, so that nobody is waiting. */
void auc_release(struct auc *auc);

struct vector {
    struct sipauth_aka_challenge challenge;
    struct sipauth_nonce nonce; /* a vector that is sent twice has one counter, and so one use */
};

enum auc_result { AUC_ISSUED, AUC_MUST_WAIT, AUC_FAILED };

/* Set `vector->nonce` to a new one first. Under a flood, all of it becomes the last one issued. */
enum auc_result auc_issue(struct auc *auc, const struct account *account, struct vector *vector);
/* Only straight after AUC_MUST_WAIT. `resume` is called once, later. */
void auc_wait(struct auc *auc, const struct account *account, struct auc_waiter *waiter);

/* The SIM has answered, so its next vector is a new one whatever the flood. */
void auc_note_answer(struct auc *auc, const struct account *account);
/* The SIM has proved that this is its SQN, in refusing `refused`. False on failure. */
bool auc_resync(struct auc *auc, const struct account *account, uint64_t sim_sqn,
                const struct sipauth_aka_challenge *refused);

#endif
