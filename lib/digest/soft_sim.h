/* A SIM in software: Milenage keys, and the sequence numbers of 3GPP TS 33.102 Annex C.2. */
#ifndef DIGEST_SOFT_SIM_H
#define DIGEST_SOFT_SIM_H

#include "sipauth/client.h"
#include "text/slice.h"

enum { SOFT_SIM_SLOTS = 1 << SIPAUTH_AKA_IND_BITS };

struct soft_sim {
    struct sipauth_aka_keys keys;
    uint64_t highest;
    uint64_t accepted[SOFT_SIM_SLOTS]; /* the highest SQN for each IND */
    /* Of the last run: the first if the SIM logs in, the second if it resynchronises. */
    struct sipauth_aka_result result;
    uint8_t auts[SIPAUTH_AKA_AUTS_SIZE];
};

void soft_sim_init(struct soft_sim *sim, const struct sipauth_aka_keys *keys, uint64_t sqn);

/* RFC 3310 section 3.2: base64 of RAND, AUTN and whatever the server adds. */
bool aka_nonce_read(slice nonce, struct sipauth_aka_challenge *challenge);

enum sipauth_choice soft_sim_run(struct soft_sim *sim, struct sipauth_hasher *hasher, slice nonce);

#endif
