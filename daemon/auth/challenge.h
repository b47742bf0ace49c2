/* The challenge for one account, or for a name that is made to look like one. */
#ifndef AUTH_CHALLENGE_H
#define AUTH_CHALLENGE_H

#include "auth/attempt.h"

/*
 * Writes the headers for a verdict that calls for a challenge; `out` is empty. With AUC_MUST_WAIT,
 * `*sim` is the account to give to auth_wait_for_sim() before asking again.
 */
enum auc_result auth_challenge(struct auth *auth, const struct message *request,
                               const struct verdict *verdict, struct writer *out,
                               const struct account **sim);

/* The waiter is resumed once, perhaps before this returns. */
void auth_wait_for_sim(struct auth *auth, const struct account *sim, struct auc_waiter *waiter);

#endif
