/*
 * Limits how many requests are pending at a PBX, and keeps the rest waiting: by priority, and
 * within one priority by turns among the accounts. docs/reference/limits.md has the numbers.
 */
#ifndef PBX_QUEUE_H
#define PBX_QUEUE_H

#include <sys/queue.h>

#include "base/clock.h"
#include "base/table.h"

enum priority { PRIORITY_CALL, PRIORITY_REGISTRATION, PRIORITY_OTHER, PRIORITIES };

/* One request's place. It lives inside its owner, who zeroes it and sets the first five fields. */
struct queue_entry {
    /* Called from a timer, as is `expire`. The request is pending from then on. */
    void (*start)(struct queue_entry *entry);
    /* It has waited too long, and has left. NULL for a request that may wait for any time. */
    void (*expire)(struct queue_entry *entry);
    uint64_t account; /* a random number that stands for it */
    enum priority priority;
    bool goes_alone; /* only while its account has nothing else pending */

    bool is_pending;
    struct queue_account *owner; /* NULL while it is neither waiting nor pending */
    TAILQ_ENTRY(queue_entry) link;
    struct timer timer;
};

/* It must not move. Its owner may change `max_pending` and `timeout`, and read the counts. */
struct queue {
    uint32_t max_pending;
    uint64_t timeout; /* milliseconds after which a request no longer counts as pending */
    size_t pending;
    size_t waiting[PRIORITIES];

    struct clock *clock;
    bool is_paused;
    struct table accounts;
    TAILQ_HEAD(, queue_turn) turns[PRIORITIES];
    struct timer dispatch;
};

bool queue_init(struct queue *queue, struct clock *clock);
/* Every entry must have left. */
void queue_release(struct queue *queue);

/* While it is paused, nothing starts. */
void queue_pause(struct queue *queue, bool is_paused);

enum queue_result { QUEUE_FULL, QUEUE_WAITING, QUEUE_PENDING /* without a call to `start` */ };

enum queue_result queue_enter(struct queue *queue, struct queue_entry *entry);
/* Whether it is waiting, pending or neither. */
void queue_leave(struct queue_entry *entry);

static inline bool queue_entry_is_waiting(const struct queue_entry *entry)
{
    return entry->owner != NULL && !entry->is_pending;
}

#endif
