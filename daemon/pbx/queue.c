#include "pbx/queue.h"

#include <stdlib.h>

#include "base/container.h"

enum {
    WAITING_PER_PENDING = 16,
    /* A phone gives up after 32 seconds, and the PBX still needs its time. */
    WAIT_MAX_MS = 8000,
};

/* What one account has waiting with one priority. */
struct queue_turn {
    TAILQ_ENTRY(queue_turn) link;
    bool is_listed; /* in the queue's `turns`, since its first entry could start */
    size_t count;
    TAILQ_HEAD(, queue_entry) entries;
};

struct queue_account {
    struct table_link link; /* each entry holds it */
    struct queue *queue;
    uint64_t account;
    size_t pending;
    struct queue_turn turns[PRIORITIES];
};

/* The last quarter is kept for calls. */
static bool has_room(const struct queue *queue, enum priority priority)
{
    return !queue->is_paused &&
           queue->pending <
               queue->max_pending - (priority == PRIORITY_CALL ? 0 : queue->max_pending / 4);
}

/* An account has a quarter at most, and for calls one more, so that its lamps do not hold them up.
 */
static bool is_within_share(const struct queue_entry *entry)
{
    const struct queue_account *owner = entry->owner;

    return owner->pending == 0 ||
           (!entry->goes_alone &&
            owner->pending < owner->queue->max_pending / 4 + (entry->priority == PRIORITY_CALL));
}

static void update_turns(struct queue_account *owner)
{
    for (enum priority priority = 0; priority < PRIORITIES; priority++) {
        struct queue_turn *turn = &owner->turns[priority];
        bool could_start = turn->count > 0 && is_within_share(TAILQ_FIRST(&turn->entries));

        if (could_start && !turn->is_listed)
            TAILQ_INSERT_TAIL(&owner->queue->turns[priority], turn, link);
        if (!could_start && turn->is_listed)
            TAILQ_REMOVE(&owner->queue->turns[priority], turn, link);
        turn->is_listed = could_start;
    }
}

static void stop_waiting(struct queue_entry *entry)
{
    struct queue_turn *turn = &entry->owner->turns[entry->priority];

    TAILQ_REMOVE(&turn->entries, entry, link);
    turn->count--;
    entry->owner->queue->waiting[entry->priority]--;
}

static void make_pending(struct queue_entry *entry)
{
    struct queue *queue = entry->owner->queue;

    entry->is_pending = true;
    entry->owner->pending++;
    queue->pending++;
    timer_start(queue->clock, &entry->timer, queue->timeout);
    update_turns(entry->owner);
}

/* The first that could start, or PRIORITIES. */
static enum priority next_priority(const struct queue *queue)
{
    enum priority priority = 0;

    while (priority < PRIORITIES && TAILQ_EMPTY(&queue->turns[priority]))
        priority++;
    return priority < PRIORITIES && has_room(queue, priority) ? priority : PRIORITIES;
}

static void schedule(struct queue *queue)
{
    if (next_priority(queue) != PRIORITIES && !timer_is_running(&queue->dispatch))
        timer_start(queue->clock, &queue->dispatch, 0);
}

/* One at a time, since `start` may free the queue. */
static void on_dispatch(struct timer *timer)
{
    struct queue *queue = CONTAINER_OF(timer, struct queue, dispatch);
    enum priority priority = next_priority(queue);

    if (priority == PRIORITIES)
        return;
    struct queue_turn *turn = TAILQ_FIRST(&queue->turns[priority]);
    struct queue_entry *entry = TAILQ_FIRST(&turn->entries);
    TAILQ_REMOVE(&queue->turns[priority], turn, link);
    turn->is_listed = false;
    stop_waiting(entry);
    make_pending(entry);
    schedule(queue);
    entry->start(entry);
}

static void on_entry_timer(struct timer *timer)
{
    struct queue_entry *entry = CONTAINER_OF(timer, struct queue_entry, timer);
    bool was_waiting = !entry->is_pending;

    queue_leave(entry);
    if (was_waiting)
        entry->expire(entry);
}

/* Returns NULL if memory runs out. */
static struct queue_account *hold_account(struct queue *queue, uint64_t account)
{
    struct table_link *link = NULL;

    while ((link = table_find(&queue->accounts, (uint32_t)account, link)) != NULL) {
        if (CONTAINER_OF(link, struct queue_account, link)->account == account) {
            link->holds++;
            return CONTAINER_OF(link, struct queue_account, link);
        }
    }
    struct queue_account *owner = malloc(sizeof(*owner));
    if (owner == NULL)
        return NULL;
    *owner = (struct queue_account){.queue = queue, .account = account};
    for (enum priority priority = 0; priority < PRIORITIES; priority++)
        TAILQ_INIT(&owner->turns[priority].entries);
    table_insert(&queue->accounts, &owner->link, (uint32_t)account);
    owner->link.holds = 1;
    return owner;
}

static void release_account(struct queue_entry *entry)
{
    struct queue_account *owner = entry->owner;

    entry->owner = NULL;
    if (--owner->link.holds > 0)
        return;
    table_remove(&owner->queue->accounts, &owner->link);
    free(owner);
}

enum queue_result queue_enter(struct queue *queue, struct queue_entry *entry)
{
    entry->owner = hold_account(queue, entry->account);
    if (entry->owner == NULL)
        return QUEUE_FULL;
    entry->timer.fire = on_entry_timer;
    struct queue_turn *turn = &entry->owner->turns[entry->priority];
    if (turn->count == 0 && next_priority(queue) > entry->priority &&
        has_room(queue, entry->priority) && is_within_share(entry)) {
        make_pending(entry);
        return QUEUE_PENDING;
    }
    /* An account must stay below what is free, so however many are greedy, one more has room. */
    if (entry->expire != NULL && queue->waiting[entry->priority] + turn->count >=
                                     (size_t)queue->max_pending * WAITING_PER_PENDING) {
        release_account(entry);
        return QUEUE_FULL;
    }
    TAILQ_INSERT_TAIL(&turn->entries, entry, link);
    turn->count++;
    queue->waiting[entry->priority]++;
    if (entry->expire != NULL)
        timer_start(queue->clock, &entry->timer, WAIT_MAX_MS);
    update_turns(entry->owner);
    schedule(queue);
    return QUEUE_WAITING;
}

void queue_leave(struct queue_entry *entry)
{
    struct queue_account *owner = entry->owner;

    if (owner == NULL)
        return;
    if (entry->is_pending) {
        owner->pending--;
        owner->queue->pending--;
    } else {
        stop_waiting(entry);
    }
    entry->is_pending = false;
    timer_stop(owner->queue->clock, &entry->timer);
    update_turns(owner);
    schedule(owner->queue);
    release_account(entry);
}

void queue_pause(struct queue *queue, bool is_paused)
{
    queue->is_paused = is_paused;
    schedule(queue);
}

bool queue_init(struct queue *queue, struct clock *clock)
{
    *queue = (struct queue){.clock = clock, .dispatch.fire = on_dispatch};
    for (enum priority priority = 0; priority < PRIORITIES; priority++)
        TAILQ_INIT(&queue->turns[priority]);
    return table_init(&queue->accounts);
}

void queue_release(struct queue *queue)
{
    timer_stop(queue->clock, &queue->dispatch);
    table_release(&queue->accounts);
}
