/*
 * The final answers that we gave in the last 32 seconds (Timer J), for retransmitted requests. Only
 * what does not follow from the request is kept. When it is full, the oldest go early.
 */
#ifndef TXN_ANSWERS_H
#define TXN_ANSWERS_H

#include <sys/queue.h>

#include "base/clock.h"
#include "base/table.h"
#include "net/message.h"
#include "sip/response.h"

struct answers {
    struct clock *clock;
    struct table by_id;
    STAILQ_HEAD(, kept_answer) by_age;
    size_t bytes;
    struct timer expiry;
};

/* Release it even if this fails. */
bool answers_init(struct answers *answers, struct clock *clock);
void answers_release(struct answers *answers);

/* Copies the answer. Without memory it keeps nothing. */
void answers_keep(struct answers *answers, const uint8_t id[TXN_ID_SIZE],
                  const struct sip_answer *answer);

/* The result lasts until the next answers_keep() or timer. */
bool answers_find(const struct answers *answers, const uint8_t id[TXN_ID_SIZE],
                  struct sip_answer *answer);

#endif
