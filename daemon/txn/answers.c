#include "txn/answers.h"

#include <stdlib.h>

#include "base/container.h"
#include "txn/id.h"

enum { BYTES_MAX = 8 * 1024 * 1024, EXPIRY_STEP_MS = 100 };

struct kept_answer {
    struct table_link link;
    STAILQ_ENTRY(kept_answer) by_age;
    uint64_t expires;
    uint8_t id[TXN_ID_SIZE];
    uint32_t headers_len;
    uint16_t status;
    char headers[];
};

static void drop_oldest(struct answers *answers)
{
    struct kept_answer *oldest = STAILQ_FIRST(&answers->by_age);

    STAILQ_REMOVE_HEAD(&answers->by_age, by_age);
    table_remove(&answers->by_id, &oldest->link);
    answers->bytes -= sizeof(*oldest) + oldest->headers_len;
    free(oldest);
}

static void on_expiry(struct timer *timer)
{
    struct answers *answers = CONTAINER_OF(timer, struct answers, expiry);
    uint64_t now = clock_now(answers->clock);
    const struct kept_answer *oldest;

    while ((oldest = STAILQ_FIRST(&answers->by_age)) != NULL && oldest->expires <= now)
        drop_oldest(answers);
    if (oldest != NULL)
        timer_start(answers->clock, timer, oldest->expires - now + EXPIRY_STEP_MS);
}

bool answers_init(struct answers *answers, struct clock *clock)
{
    *answers = (struct answers){.clock = clock, .expiry.fire = on_expiry};
    STAILQ_INIT(&answers->by_age);
    return table_init(&answers->by_id);
}

void answers_release(struct answers *answers)
{
    timer_stop(answers->clock, &answers->expiry);
    while (!STAILQ_EMPTY(&answers->by_age))
        drop_oldest(answers);
    table_release(&answers->by_id);
}

void answers_keep(struct answers *answers, const uint8_t id[TXN_ID_SIZE],
                  const struct sip_answer *answer)
{
    size_t size = sizeof(struct kept_answer) + answer->headers.len;

    while (answers->bytes + size > BYTES_MAX && !STAILQ_EMPTY(&answers->by_age))
        drop_oldest(answers);
    struct kept_answer *kept = malloc(size);
    if (kept == NULL)
        return;
    kept->expires = clock_now(answers->clock) + TRANSACTION_LIFE_MS;
    kept->headers_len = (uint32_t)answer->headers.len;
    kept->status = (uint16_t)answer->status;
    memcpy(kept->id, id, TXN_ID_SIZE);
    if (answer->headers.len > 0)
        memcpy(kept->headers, answer->headers.ptr, answer->headers.len);
    answers->bytes += size;
    table_insert(&answers->by_id, &kept->link, txn_id_hash(id));
    STAILQ_INSERT_TAIL(&answers->by_age, kept, by_age);
    if (!timer_is_running(&answers->expiry))
        timer_start(answers->clock, &answers->expiry, TRANSACTION_LIFE_MS);
}

bool answers_find(const struct answers *answers, const uint8_t id[TXN_ID_SIZE],
                  struct sip_answer *answer)
{
    struct table_link *link = NULL;

    while ((link = table_find(&answers->by_id, txn_id_hash(id), link)) != NULL) {
        const struct kept_answer *kept = CONTAINER_OF(link, struct kept_answer, link);

        if (memcmp(kept->id, id, TXN_ID_SIZE) == 0) {
            *answer = (struct sip_answer){kept->status, {kept->headers, kept->headers_len}};
            return true;
        }
    }
    return false;
}
