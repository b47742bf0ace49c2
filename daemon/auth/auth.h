/*
 * Authentication: who is this, is the answer right, and why not. A REGISTER is judged as by a
 * registrar, by its To, and anything else as by a proxy, by its From.
 * docs/reference/authentication.md has the order of the checks.
 */
#ifndef AUTH_AUTH_H
#define AUTH_AUTH_H

#include "auth/attempt.h"

/* Copies the parts. Returns NULL on failure. */
struct auth *auth_new(const struct auth_parts *parts, struct error *error);
void auth_free(struct auth *auth);

/* Takes up a nonce secret that has been replaced. Nonces under the old one live out their time. */
bool auth_reread_secret(struct auth *auth, struct error *error);

/* Likewise for the key of made-up salts. */
bool auth_reread_decoy_secret(struct auth *auth, struct error *error);

/*
 * Judges the digest, and sets the verdict. REASON_ACCEPTED proves nothing yet: the store must first
 * consume `use`, of which this sets all but `done`. Either way, auth_conclude() must follow.
 */
void auth_verify(struct attempt *attempt, struct nonce_use *use);

/*
 * Sets the final verdict, and wipes the attempt's secret. `consumed` is the store's answer, if it
 * was asked; a reload or a change of accounts may have come meanwhile. With REASON_ACCEPTED, `aor`
 * is set to point into the attempt and its verdict, and `proof` gets any Authentication-Info.
 */
void auth_conclude(struct attempt *attempt, enum nonce_result consumed, struct aor *aor,
                   struct writer *proof);

#endif
