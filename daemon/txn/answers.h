/*
 * The final answers that we gave in the last 32 seconds (Timer J), for retransmitted requests. Only
 * what does not follow from the request is kept. The size is fixed: when it is full, the oldest go
 * early.
 */
#ifndef TXN_ANSWERS_H
#define TXN_ANSWERS_H

#include "base/clock.h"
#include "net/message.h"
#include "sip/response.h"

struct answers;

/* `clock` must outlive it. Returns NULL if memory runs out. */
struct answers *answers_new(const struct clock *clock);
void answers_free(struct answers *answers);

/* Copies the answer, whose headers have at most SIP_MESSAGE_MAX bytes. */
void answers_keep(struct answers *answers, const uint8_t id[TXN_ID_SIZE],
                  const struct sip_answer *answer);

/* The result lasts until the next answers_keep(). */
bool answers_find(const struct answers *answers, const uint8_t id[TXN_ID_SIZE],
                  struct sip_answer *answer);

#endif
