#include "digest/soft_sim.h"

#include "text/encoding.h"

/* Annex C.2.1: the longest step of SEQ, so that no challenge can run the count to its end. */
#define SEQ_STEP_MAX (UINT64_C(1) << 28)

void soft_sim_init(struct soft_sim *sim, const struct sipauth_aka_keys *keys, uint64_t sqn)
{
    *sim = (struct soft_sim){.keys = *keys, .highest = sqn};
    for (size_t i = 0; i < SOFT_SIM_SLOTS; i++)
        sim->accepted[i] = sqn;
}

bool aka_nonce_read(slice nonce, struct sipauth_aka_challenge *challenge)
{
    char space[SIPAUTH_CHALLENGE_MAX];
    struct writer decoded = WRITER_ON(space);

    if (!base64_decode(&decoded, nonce) || decoded.len < sizeof(*challenge))
        return false;
    memcpy(challenge->rand, space, sizeof(challenge->rand));
    memcpy(challenge->autn, space + sizeof(challenge->rand), sizeof(challenge->autn));
    return true;
}

/* A new SIM takes any step: its AUTS would set the network back behind the real card. */
static bool is_fresh(const struct soft_sim *sim, uint64_t sqn)
{
    return sqn > sim->accepted[sqn % SOFT_SIM_SLOTS] &&
           (sim->highest == 0 ||
            sqn / SOFT_SIM_SLOTS <= sim->highest / SOFT_SIM_SLOTS + SEQ_STEP_MAX);
}

enum sipauth_choice soft_sim_run(struct soft_sim *sim, struct sipauth_hasher *hasher, slice nonce)
{
    struct sipauth_aka_challenge challenge;
    uint64_t sqn;

    if (!aka_nonce_read(nonce, &challenge))
        return SIPAUTH_CHOICE_FAILED;
    enum sipauth_match match = sipauth_aka_check_autn(hasher, &sim->keys, &challenge, &sqn);
    if (match != SIPAUTH_MATCH)
        return match == SIPAUTH_MISMATCH ? SIPAUTH_WILL_REJECT_NETWORK : SIPAUTH_CHOICE_FAILED;
    if (!is_fresh(sim, sqn))
        return sipauth_aka_make_auts(hasher, &sim->keys, challenge.rand, sim->highest, sim->auts)
                   ? SIPAUTH_WILL_RESYNCHRONISE
                   : SIPAUTH_CHOICE_FAILED;
    if (!sipauth_aka_result(hasher, &sim->keys, challenge.rand, &sim->result))
        return SIPAUTH_CHOICE_FAILED;
    sim->accepted[sqn % SOFT_SIM_SLOTS] = sqn;
    if (sqn > sim->highest)
        sim->highest = sqn;
    return SIPAUTH_WILL_LOG_IN;
}
