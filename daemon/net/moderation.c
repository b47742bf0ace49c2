#include "net/moderation.h"

#include "net/ports.h"

enum {
    SECOND_US = 1000 * 1000,
    PERIOD_MS = 100,
    DATAGRAMS_PER_BEAT = RECEIVE_BATCH_MAX / 2,
    RETRY_AFTER_MS = 5000,
};

/* 0 unless it would halve the wake-ups. */
static uint32_t beat_for(uint64_t rate, uint64_t reads)
{
    uint64_t beat = (uint64_t)SECOND_US * DATAGRAMS_PER_BEAT / (rate + 1);

    if (beat > MODERATION_BEAT_MAX_US)
        beat = MODERATION_BEAT_MAX_US;
    return reads * beat >= UINT64_C(2) * SECOND_US ? (uint32_t)beat : 0;
}

static void judge_period(struct moderation *moderation, uint64_t now)
{
    uint64_t length = now - moderation->period_start;
    uint64_t rate = moderation->datagrams * UINT64_C(1000) / length;
    bool was_trial = moderation->is_trial;

    moderation->is_trial = false;
    if (moderation->beat_us == 0 && now >= moderation->off_until) {
        moderation->beat_us = beat_for(rate, moderation->reads * UINT64_C(1000) / length);
        moderation->rate_before = (uint32_t)rate;
        moderation->is_trial = true;
    } else if (moderation->beat_us != 0 && rate <= moderation->rate_before * UINT64_C(3) / 4) {
        moderation->beat_us = 0;
        /* Peers that wait for each answer slow down at once. A later fall is the load's own. */
        if (was_trial)
            moderation->off_until = now + RETRY_AFTER_MS;
    }
}

uint32_t moderation_note_read(struct moderation *moderation, uint64_t now, size_t datagrams)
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
        moderation->beat_us = 0;
    return moderation->beat_us;
}
