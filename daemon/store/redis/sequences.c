/* A SIM's count, which every node takes from one vector at a time. */
#include <stdlib.h>

#include "base/container.h"
#include "store/redis/compare_and_set.h"
#include "store/redis/requests.h"

struct count_change {
    struct cas cas;
    struct reservation *reservation;
    uint64_t last_seen; /* the start of this node's previous reservation, or 0 */
    char key[KEY_SIZE];
};

static void write_shared_count(struct writer *out, const struct sim_count *count,
                               uint64_t generation)
{
    write_big_endian(out, count->given_sqn, 8);
    write_big_endian(out, count->next_seq, 8);
    write_big_endian(out, count->rewinds, 4);
    write_big_endian(out, generation, 8);
}

bool read_shared_count(slice value, struct sim_count *count, uint64_t *generation)
{
    struct reader in = {.rest = value};

    count->given_sqn = read_big_endian(&in, 8);
    count->next_seq = read_big_endian(&in, 8);
    count->rewinds = (uint32_t)read_big_endian(&in, 4);
    *generation = read_big_endian(&in, 8);
    return !in.exhausted;
}

/* The count is new, or was lost. Each generation starts beyond the last, with another IND. */
static struct sim_count first_count(const struct count_change *change, uint64_t generation)
{
    uint64_t given = change->reservation->given_sqn;
    uint64_t next = (given >> SIPAUTH_AKA_IND_BITS) + 1 + (generation - 1) * SEQ_JUMP;

    if (change->last_seen >= next)
        next = change->last_seen + SEQ_JUMP;
    return (struct sim_count){given, next, (uint32_t)(generation - 1)};
}

static bool edit(struct cas *cas, slice present, struct writer *replacement, uint32_t *expires)
{
    const struct count_change *change = CONTAINER_OF(cas, struct count_change, cas);
    uint64_t generation = cas->node->membership.generation;
    struct sim_count count;
    uint64_t its_generation;

    *expires = 0;
    if (!read_shared_count(present, &count, &its_generation)) {
        count = first_count(change, generation);
    } else if (its_generation != generation) {
        /* By more for each loss, so that a jump which was itself lost is not made twice alike. */
        count.next_seq +=
            (generation > its_generation ? generation - its_generation : 1) * SEQ_JUMP;
    }
    sim_count_advance(&count, change->reservation);
    write_shared_count(replacement, &count, generation);
    return true;
}

static void on_set(struct cas *cas, enum store_result result, slice value)
{
    struct count_change *change = CONTAINER_OF(cas, struct count_change, cas);
    struct reservation *reservation = change->reservation;

    (void)value;
    if (result != STORE_DONE)
        reservation->first_seq = change->last_seen;
    free(change);
    reservation->done(reservation, result == STORE_DONE);
}

void cluster_reserve_sqn(struct redis_node *node, struct reservation *reservation)
{
    struct count_change *change = malloc(sizeof(*change));

    if (change == NULL) {
        reservation->done(reservation, false);
        return;
    }
    *change = (struct count_change){.cas = {.edit = edit, .done = on_set},
                                    .reservation = reservation,
                                    .last_seen = reservation->first_seq};
    change->cas.key = key_of_name(change->key, KEY("sqn:"), sipauth_text(reservation->realm),
                                  sipauth_text(reservation->name));
    reservation->count = reservation->needed;
    compare_and_set(node, &change->cas);
}
