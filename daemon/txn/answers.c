/*
 * Every request is looked up here and nearly none is found, so this is built for cheap misses: a
 * ring of bytes that is written in order, and an index in which a lookup reads one cache line.
 * Nothing is ever removed. An index slot is simply void once the ring has overwritten its answer.
 */
#include "txn/answers.h"

#include "base/pages.h"
#include "txn/id.h"

enum { RING_SIZE = 4 * 1024 * 1024, WAYS = 8, SETS = 8192, CHECK_BITS = 14 };

struct kept_answer {
    uint64_t expires;
    uint8_t id[TXN_ID_SIZE];
    uint16_t status;
    uint16_t headers_len; /* they follow it in the ring */
};

struct answers {
    /* A position in the ring's history above CHECK_BITS of the id's hash. The newest is first. */
    uint64_t index[SETS][WAYS];
    const struct clock *clock;
    uint64_t written;
    char ring[RING_SIZE];
};

struct answers *answers_new(const struct clock *clock)
{
    struct answers *answers = pages_new(sizeof(*answers));

    if (answers != NULL) {
        answers->clock = clock;
        answers->written = 2 * (uint64_t)RING_SIZE; /* so that a zeroed slot is long overwritten */
    }
    return answers;
}

void answers_free(struct answers *answers)
{
    pages_free(answers, sizeof(*answers));
}

static uint64_t check_of(uint64_t number)
{
    return number & ((1U << CHECK_BITS) - 1);
}

static size_t set_of(uint32_t hash)
{
    return (hash >> CHECK_BITS) % SETS;
}

void answers_keep(struct answers *answers, const uint8_t id[TXN_ID_SIZE],
                  const struct sip_answer *answer)
{
    slice headers = slice_head(answer->headers, SIP_MESSAGE_MAX);
    struct kept_answer kept = {
        .expires = clock_now(answers->clock) + TRANSACTION_LIFE_MS,
        .status = (uint16_t)answer->status,
        .headers_len = (uint16_t)headers.len,
    };
    size_t room = RING_SIZE - answers->written % RING_SIZE;
    uint64_t *set = answers->index[set_of(txn_id_hash(id))];

    if (sizeof(kept) + headers.len > room)
        answers->written += room;
    size_t offset = answers->written % RING_SIZE;
    struct writer out = {.data = answers->ring + offset, .capacity = RING_SIZE - offset};
    memcpy(kept.id, id, TXN_ID_SIZE);
    write_slice(&out, (slice){(const char *)&kept, sizeof(kept)});
    write_slice(&out, headers);
    memmove(set + 1, set, (WAYS - 1) * sizeof(*set));
    set[0] = answers->written << CHECK_BITS | check_of(txn_id_hash(id));
    answers->written += out.len;
}

bool answers_find(const struct answers *answers, const uint8_t id[TXN_ID_SIZE],
                  struct sip_answer *answer)
{
    const uint64_t *set = answers->index[set_of(txn_id_hash(id))];
    struct kept_answer kept;

    for (size_t way = 0; way < WAYS; way++) {
        uint64_t position = set[way] >> CHECK_BITS;
        uint64_t age = (answers->written - position) & (UINT64_MAX >> CHECK_BITS);

        if (check_of(set[way]) != check_of(txn_id_hash(id)) || age > RING_SIZE)
            continue;
        const char *at = answers->ring + position % RING_SIZE;
        memcpy(&kept, at, sizeof(kept));
        if (memcmp(kept.id, id, TXN_ID_SIZE) == 0 && kept.expires > clock_now(answers->clock)) {
            *answer = (struct sip_answer){kept.status, {at + sizeof(kept), kept.headers_len}};
            return true;
        }
    }
    return false;
}
