/* Is the digest right for this account, and our own proof in return. Private to auth/. */
#ifndef AUTH_VERIFY_H
#define AUTH_VERIFY_H

#include "auth/attempt.h"

/* What is left to an account after its pin, if the realm pins. `account` may be NULL. */
algorithm_set algorithms_under_pin(const struct realm *realm, const struct account *account);
/* Sets `ha1`, and judges the digest and any AUTS. */
enum reason attempt_check_secret(struct attempt *attempt);
/* For AKA, once the nonce is consumed: tells the AuC. Gives REASON_OUT_OF_SYNC after an AUTS. */
enum reason attempt_settle_sim(struct attempt *attempt);
/* False if OpenSSL fails or it does not fit. */
bool write_authentication_info(struct writer *out, struct attempt *attempt);

#endif
