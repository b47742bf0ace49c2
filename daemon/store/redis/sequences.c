/* A SIM's count, which every node takes from one vector at a time. */
#include <stdlib.h>

#include "base/container.h"
#include "store/redis/compare_and_set.h"
#include "store/redis/requests.h"

struct draw {
    struct swap swap;
    struct reservation *reservation;
    uint64_t last_seen; /* the start of this node's previous reservation, or 0 */
    char key[KEY_SIZE];
};

static void write_shared_count(struct writer *out, const struct sim_count *count,
                               uint64_t generation)
{
    write_big_endian(out, count->given_sqn, 8);
    write_big_endian(out, count->next_seq, 8);
    write_big_endian(out, count->era, 4);
    write_big_endian(out, generation, 8);
}

bool read_shared_count(slice value, struct sim_count *count, uint64_t *generation)
{
    struct reader in = {.rest = value};

    count->given_sqn = read_big_endian(&in, 8);
    count->next_seq = read_big_endian(&in, 8);
    count->era = (uint32_t)read_big_endian(&in, 4);
    *generation = read_big_endian(&in, 8);
    return !in.exhausted;
}

/* The count is new, or was lost. Each generation starts beyond the last, with another IND. */
static struct sim_count first_count(const struct draw *draw, uint64_t generation)
{
    uint64_t given = draw->reservation->given_sqn;
    uint64_t next = (given >> SIPAUTH_AKA_IND_BITS) + 1 + (generation - 1) * SEQ_JUMP;

    if (draw->last_seen >= next)
        next = draw->last_seen + SEQ_JUMP;
    return (struct sim_count){given, next, (uint32_t)(generation - 1)};
}

static bool edit(struct swap *swap, slice present, struct writer *replacement, uint32_t *expires)
{
    const struct draw *draw = CONTAINER_OF(swap, struct draw, swap);
    uint64_t generation = swap->cluster->standing.generation;
    struct sim_count count;
    uint64_t its_generation;

    *expires = 0;
    if (!read_shared_count(present, &count, &its_generation)) {
        count = first_count(draw, generation);
    } else if (its_generation != generation) {
        /* By more for each loss, so that a jump which was itself lost is not made twice alike. */
        count.next_seq +=
            (generation > its_generation ? generation - its_generation : 1) * SEQ_JUMP;
    }
    sim_count_advance(&count, draw->reservation);
    write_shared_count(replacement, &count, generation);
    return true;
}

static void on_swapped(struct swap *swap, enum store_result result, slice value)
{
    struct draw *draw = CONTAINER_OF(swap, struct draw, swap);
    struct reservation *reservation = draw->reservation;

    (void)value;
    if (result != STORE_DONE)
        reservation->first_seq = draw->last_seen;
    free(draw);
    reservation->done(reservation, result == STORE_DONE);
}

void cluster_reserve_sqn(struct cluster *cluster, struct reservation *reservation)
{
    struct draw *draw = malloc(sizeof(*draw));

    if (draw == NULL) {
        reservation->done(reservation, false);
        return;
    }
    *draw = (struct draw){.swap = {.edit = edit, .done = on_swapped},
                          .reservation = reservation,
                          .last_seen = reservation->first_seq};
    draw->swap.key = key_of_name(draw->key, KEY("sqn:"), sipauth_text(reservation->realm),
                                 sipauth_text(reservation->name));
    reservation->count = reservation->needed;
    swap_start(cluster, &draw->swap);
}
