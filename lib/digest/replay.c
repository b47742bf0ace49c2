#include "digest/replay.h"

#include <stdlib.h>

/* Links are an index plus one, so that zeroed memory is an empty table. */
struct used_nonce {
    uint64_t counter;
    uint64_t window; /* bit N: `highest` minus N has been used; never 0 in a live entry */
    uint32_t highest;
    uint32_t next;
};

struct replay_table {
    struct used_nonce *entries; /* a ring, in order of first use */
    uint32_t *buckets;
    uint32_t capacity;
    uint32_t oldest;
    uint64_t first_trusted; /* a lower counter that is not in the table may have been used */
};

struct replay_table *replay_new(uint32_t capacity)
{
    struct replay_table *table = capacity == 0 ? NULL : calloc(1, sizeof(*table));

    if (table == NULL)
        return NULL;
    table->capacity = capacity;
    table->entries = calloc(capacity, sizeof(*table->entries));
    table->buckets = calloc(capacity, sizeof(*table->buckets));
    if (table->entries == NULL || table->buckets == NULL) {
        replay_free(table);
        return NULL;
    }
    return table;
}

void replay_free(struct replay_table *table)
{
    if (table == NULL)
        return;
    free(table->entries);
    free(table->buckets);
    free(table);
}

/* The link that points to this counter's entry, or the empty one at the end of its chain. */
static uint32_t *find_link(struct replay_table *table, uint64_t counter)
{
    uint32_t *link = &table->buckets[counter % table->capacity];

    while (*link != 0 && table->entries[*link - 1].counter != counter)
        link = &table->entries[*link - 1].next;
    return link;
}

static enum replay_result first_use(struct replay_table *table, struct used_nonce use)
{
    struct used_nonce *slot = &table->entries[table->oldest];

    if (use.counter < table->first_trusted)
        return REPLAY_FORGOTTEN;
    if (slot->window != 0) {
        *find_link(table, slot->counter) = slot->next;
        if (slot->counter >= table->first_trusted)
            table->first_trusted = slot->counter + 1;
    }
    *slot = use;
    *find_link(table, use.counter) = table->oldest + 1;
    table->oldest = (table->oldest + 1) % table->capacity;
    return REPLAY_FRESH;
}

enum replay_result replay_use_count(struct replay_table *table, uint64_t counter, uint32_t count)
{
    uint32_t link = *find_link(table, counter);

    if (link == 0)
        return first_use(table, (struct used_nonce){counter, 1, count, 0});
    struct used_nonce *entry = &table->entries[link - 1];
    if (count > entry->highest) {
        uint32_t advance = count - entry->highest;

        entry->window = (advance < REPLAY_WINDOW ? entry->window << advance : 0) | 1;
        entry->highest = count;
        return REPLAY_FRESH;
    }
    uint32_t behind = entry->highest - count;
    if (behind >= REPLAY_WINDOW || (entry->window >> behind & 1) != 0)
        return REPLAY_SEEN;
    entry->window |= UINT64_C(1) << behind;
    return REPLAY_FRESH;
}

enum replay_result replay_use_nonce(struct replay_table *table, uint64_t counter)
{
    if (*find_link(table, counter) != 0)
        return REPLAY_SEEN;
    return first_use(table, (struct used_nonce){counter, UINT64_MAX, UINT32_MAX, 0});
}
