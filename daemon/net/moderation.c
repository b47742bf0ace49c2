#include "net/moderation.h"

#include "net/ports.h"

enum {
    PERIOD_MS = 100,
    BEATS_PER_SECOND = 1000 / MODERATION_BEAT_MS,
    /* It has to halve the wake-ups, and to leave room in each batch. */
    READS_MIN = 2 * BEATS_PER_SECOND,
    RATE_MAX = BEATS_PER_SECOND * RECEIVE_BATCH_MAX / 2,
    /* A lone peer that waits for each answer sends one datagram for each beat. */
    RATE_MIN = 3 * BEATS_PER_SECOND / 2,
    RETRY_AFTER_MS = 5000,
};

static void judge_period(struct moderation *moderation, uint64_t now)
{
    uint64_t length = now - moderation->period_start;
    uint64_t rate = moderation->datagrams * UINT64_C(1000) / length;
    uint64_t reads = moderation->reads * UINT64_C(1000) / length;

    if (!moderation->is_on) {
        moderation->is_on = reads >= READS_MIN && rate <= RATE_MAX && now >= moderation->off_until;
        moderation->rate_before = (uint32_t)rate;
    } else if (rate < RATE_MIN || rate < moderation->rate_before / 2) {
        /* The load has gone, or it comes from peers that wait for each answer and we slow them. */
        moderation->is_on = false;
        moderation->off_until = now + RETRY_AFTER_MS;
    }
}

bool moderation_note_read(struct moderation *moderation, uint64_t now, size_t datagrams)
{
    moderation->reads++;
    moderation->datagrams += (uint32_t)datagrams;
    if (now - moderation->period_start >= PERIOD_MS) {
        judge_period(moderation, now);
        moderation->period_start = now;
        moderation->reads = moderation->datagrams = 0;
    }
    /* More are waiting. */
    if (datagrams == RECEIVE_BATCH_MAX)
        moderation->is_on = false;
    return moderation->is_on;
}
