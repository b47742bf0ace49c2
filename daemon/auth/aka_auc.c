#include "auth/aka_auc.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "base/container.h"

enum {
    /* A reservation that runs out is doubled, so a flood costs the disk only a dozen writes. */
    FIRST_BLOCK = 32,
    LARGEST_BLOCK = 32768,
    /* A SIM accepts 2^28 ahead (TS 33.102 Annex C.3). At this rate, that takes over eight years. */
    BURST_VECTORS = 65536,
    MILLISECONDS_PER_VECTOR = 1000,
    DRAWS_MAX = 16,
};

struct sim_state {
    struct table_link link;
    struct auc *auc;
    struct reservation reservation; /* the latest, or the one that is under way */
    bool is_reserving;
    uint64_t next_seq;
    uint64_t end_seq;
    enum resync wanted_resync;
    uint64_t sim_seq;
    uint64_t busy_until; /* when the vectors so far will have been paid for */
    bool has_unanswered;
    struct vector unanswered;
    STAILQ_HEAD(, auc_waiter) waiters;
    char names[]; /* that the reservation points to */
};

static void free_state(struct table_link *link, void *unused)
{
    (void)unused;
    free(CONTAINER_OF(link, struct sim_state, link));
}

void auc_release(struct auc *auc)
{
    table_visit(&auc->sims, 0, SIZE_MAX, free_state, NULL);
    table_release(&auc->sims);
}

static void start_reservation(struct sim_state *state)
{
    struct reservation *reservation = &state->reservation;
    const struct auc_waiter *waiter;

    if (state->wanted_resync != RESYNC_NONE || reservation->count == 0)
        reservation->count = FIRST_BLOCK;
    else if (reservation->count < LARGEST_BLOCK)
        reservation->count *= 2;
    reservation->needed = 0;
    STAILQ_FOREACH (waiter, &state->waiters, queue)
        reservation->needed++;
    reservation->resync = state->wanted_resync;
    reservation->sim_seq = state->sim_seq;
    state->wanted_resync = RESYNC_NONE;
    state->is_reserving = true;
    store_reserve_sqn(state->auc->store, reservation);
}

static void on_reserved(struct reservation *reservation, bool is_reserved)
{
    struct sim_state *state = CONTAINER_OF(reservation, struct sim_state, reservation);
    struct auc_waiter *next = STAILQ_FIRST(&state->waiters);

    if (is_reserved && state->wanted_resync != RESYNC_NONE) {
        start_reservation(state);
        return;
    }
    state->is_reserving = false;
    state->next_seq = reservation->first_seq;
    state->end_seq = reservation->first_seq + (is_reserved ? reservation->count : 0);
    if (!is_reserved)
        reservation->count = 0;
    /* A waiter that finds the new block used up joins the queue again. */
    STAILQ_INIT(&state->waiters);
    while (next != NULL) {
        struct auc_waiter *waiter = next;

        next = STAILQ_NEXT(waiter, queue);
        waiter->resume(waiter, is_reserved);
    }
}

/* Makes it if need be. NULL if memory runs out. */
static struct sim_state *state_of(struct auc *auc, const struct account *account)
{
    uint32_t hash = table_hash_name(sipauth_text(account->realm), sipauth_text(account->name));
    struct table_link *link = NULL;
    struct sim_state *state;

    while ((link = table_find(&auc->sims, hash, link)) != NULL) {
        state = CONTAINER_OF(link, struct sim_state, link);
        if (strcmp(state->reservation.name, account->name) == 0 &&
            strcmp(state->reservation.realm, account->realm) == 0)
            return state;
    }
    size_t realm_size = strlen(account->realm) + 1;
    size_t name_size = strlen(account->name) + 1;
    state = calloc(1, sizeof(*state) + realm_size + name_size);
    if (state == NULL)
        return NULL;
    state->auc = auc;
    state->reservation.realm = memcpy(state->names, account->realm, realm_size);
    state->reservation.name = memcpy(state->names + realm_size, account->name, name_size);
    state->reservation.done = on_reserved;
    STAILQ_INIT(&state->waiters);
    table_insert(&auc->sims, &state->link, hash);
    return state;
}

/* SIPp and Twinkle cut RES at a zero byte, so RAND is drawn until RES has none. */
static bool draw_rand(struct auc *auc, const struct sim *sim, uint8_t rand[SIPAUTH_AKA_BLOCK])
{
    struct sipauth_aka_result result;
    bool is_drawn = false;

    for (int draw = 0; !is_drawn && draw < DRAWS_MAX; draw++) {
        if (!auc->random(rand, SIPAUTH_AKA_BLOCK) ||
            !sipauth_aka_result(auc->hasher, &sim->keys, rand, &result))
            break;
        is_drawn = memchr(result.res, 0, sizeof(result.res)) == NULL;
    }
    OPENSSL_cleanse(&result, sizeof(result));
    return is_drawn;
}

/* IND goes round, so a SIM takes 32 vectors in any order. A rewind shifts it, so no SQN recurs. */
static uint64_t take_sqn(struct sim_state *state)
{
    uint64_t seq = state->next_seq++;

    return seq << SIPAUTH_AKA_IND_BITS |
           (seq + state->reservation.rewinds) % (1U << SIPAUTH_AKA_IND_BITS);
}

enum auc_result auc_issue(struct auc *auc, const struct account *account, struct vector *vector)
{
    struct sim_state *state = state_of(auc, account);
    uint64_t now = clock_now(auc->clock);

    if (state == NULL)
        return AUC_FAILED;
    if (state->busy_until < now)
        state->busy_until = now;
    bool is_flooded = state->busy_until - now >= (uint64_t)BURST_VECTORS * MILLISECONDS_PER_VECTOR;
    if (is_flooded && state->has_unanswered) {
        *vector = state->unanswered;
        return AUC_ISSUED;
    }
    if (state->is_reserving || state->wanted_resync != RESYNC_NONE ||
        state->next_seq == state->end_seq || state->reservation.given_sqn != account->sim.sqn)
        return AUC_MUST_WAIT;
    if (!draw_rand(auc, &account->sim, vector->challenge.rand) ||
        !sipauth_aka_make_autn(auc->hasher, &account->sim.keys, take_sqn(state), account->sim.amf,
                               &vector->challenge))
        return AUC_FAILED;
    state->busy_until += is_flooded ? 0 : MILLISECONDS_PER_VECTOR;
    state->unanswered = *vector;
    state->has_unanswered = true;
    return AUC_ISSUED;
}

void auc_wait(struct auc *auc, const struct account *account, struct auc_waiter *waiter)
{
    struct sim_state *state = state_of(auc, account);

    if (state == NULL) {
        waiter->resume(waiter, false);
        return;
    }
    STAILQ_INSERT_TAIL(&state->waiters, waiter, queue);
    if (state->is_reserving)
        return;
    state->reservation.given_sqn = account->sim.sqn;
    start_reservation(state);
}

void auc_note_answer(struct auc *auc, const struct account *account)
{
    struct sim_state *state = state_of(auc, account);

    if (state != NULL)
        state->has_unanswered = false;
}

bool auc_resync(struct auc *auc, const struct account *account, uint64_t sim_sqn,
                const struct sipauth_aka_challenge *refused)
{
    struct sim_state *state = state_of(auc, account);
    uint64_t refused_sqn = 0;

    if (state == NULL || sipauth_aka_check_autn(auc->hasher, &account->sim.keys, refused,
                                                &refused_sqn) != SIPAUTH_MATCH)
        return false;
    state->has_unanswered = false;
    state->sim_seq = sim_sqn >> SIPAUTH_AKA_IND_BITS;
    /* Anyone on the path can get an AUTS by replaying a vector, but not for a new one. */
    state->wanted_resync =
        refused_sqn >> SIPAUTH_AKA_IND_BITS > state->sim_seq ? RESYNC_EITHER_WAY : RESYNC_FORWARD;
    return true;
}
