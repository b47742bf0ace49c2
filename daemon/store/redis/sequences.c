#include "store/redis/sequences.h"

#include <stdlib.h>

#include "base/container.h"
#include "store/redis/compare_and_set.h"

struct count_change {
    struct cas cas;
    struct reservation *reservation;
    uint64_t last_seen; /* the start of this node's previous reservation, or 0 */
    char key[KEY_SIZE];
};

struct count_reader {
    struct sequence_reader reader;
    redisContext *session;
};

static void write_shared_count(struct writer *out, const struct sim_count *count,
                               uint64_t generation)
{
    write_big_endian(out, count->given_sqn, 8);
    write_big_endian(out, count->next_seq, 8);
    write_big_endian(out, count->rewinds, 4);
    write_big_endian(out, generation, 8);
}

/* False if it is missing or cut short. */
static bool read_shared_count(slice value, struct sim_count *count, uint64_t *generation)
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

static void reserve(struct backend *backend, struct reservation *reservation)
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
    compare_and_set(node_of(backend), &change->cas);
}

static bool read_next_seq(struct sequence_reader *reader, const char *realm, const char *name,
                          uint64_t *next_seq, struct error *error)
{
    redisContext *session = CONTAINER_OF(reader, struct count_reader, reader)->session;
    char space[KEY_SIZE];
    slice key = key_of_name(space, KEY("sqn:"), sipauth_text(realm), sipauth_text(name));
    redisReply *reply = session_ask(session, WORDS(SLICE("GET"), key), error);
    bool is_read = reply != NULL;
    struct sim_count count;
    uint64_t generation;

    *next_seq = read_shared_count(redis_text(reply), &count, &generation) ? count.next_seq : 0;
    freeReplyObject(reply);
    return is_read;
}

static void close_reader(struct sequence_reader *reader)
{
    struct count_reader *counts = CONTAINER_OF(reader, struct count_reader, reader);

    redisFree(counts->session);
    free(counts);
}

static struct sequence_reader *open_reader(const struct config *config, struct error *error)
{
    struct count_reader *counts = malloc(sizeof(*counts));

    if (counts == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    *counts =
        (struct count_reader){{read_next_seq, close_reader}, session_open(&config->cluster, error)};
    if (counts->session != NULL)
        return &counts->reader;
    free(counts);
    return NULL;
}

const struct sequence_ops SEQUENCES_IN_REDIS = {reserve, open_reader};
