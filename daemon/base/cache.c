#include "base/cache.h"

#include <stdlib.h>

#include "base/keyed_hash.h"
#include "base/pages.h"

enum { WAYS = 8 };

struct slot {
    uint64_t key;
    uint64_t expires;
};

struct cache {
    const struct clock *clock;
    struct hash_key *key;
    size_t capacity;
    size_t value_size;
    uint64_t last_expiry;
    struct slot *slots;
    char *values; /* apart, so that a miss reads only the slots */
};

struct cache *cache_new(const struct clock *clock, random_source *random, size_t capacity,
                        size_t value_size)
{
    struct cache *cache = malloc(sizeof(*cache));

    if (cache == NULL)
        return NULL;
    *cache = (struct cache){
        .clock = clock,
        .key = hash_key_new(random),
        .capacity = capacity,
        .value_size = value_size,
        .slots = pages_new(capacity * sizeof(struct slot)),
        .values = pages_new(capacity * value_size),
    };
    if (cache->key != NULL && cache->slots != NULL && cache->values != NULL)
        return cache;
    cache_free(cache);
    return NULL;
}

void cache_free(struct cache *cache)
{
    if (cache == NULL)
        return;
    hash_key_free(cache->key);
    pages_free(cache->slots, cache->capacity * sizeof(struct slot));
    pages_free(cache->values, cache->capacity * cache->value_size);
    free(cache);
}

uint64_t cache_key(struct cache *cache, const slice *fields, size_t count)
{
    uint64_t hash[KEYED_HASH_SIZE / sizeof(uint64_t)];

    keyed_hash(cache->key, fields, count, (uint8_t *)hash);
    return hash[0];
}

static struct slot *set_of(const struct cache *cache, uint64_t key)
{
    return &cache->slots[(size_t)((uint32_t)key % (uint32_t)(cache->capacity / WAYS)) * WAYS];
}

/* Way by way, so that a table which is not crowded touches few pages. */
static void *value_of(const struct cache *cache, const struct slot *slot)
{
    size_t index = (size_t)(slot - cache->slots);

    return cache->values +
           (index % WAYS * (cache->capacity / WAYS) + index / WAYS) * cache->value_size;
}

static struct slot *find_slot(const struct cache *cache, uint64_t key)
{
    struct slot *set = set_of(cache, key);

    for (size_t way = 0; way < WAYS; way++) {
        if (set[way].key == key && set[way].expires > clock_now(cache->clock))
            return &set[way];
    }
    return NULL;
}

void *cache_find(struct cache *cache, uint64_t key)
{
    const struct slot *slot = find_slot(cache, key);

    return slot == NULL ? NULL : value_of(cache, slot);
}

void *cache_keep(struct cache *cache, uint64_t key, uint64_t milliseconds)
{
    struct slot *slot = find_slot(cache, key);
    uint64_t expires = clock_now(cache->clock) + milliseconds;

    if (slot == NULL) {
        struct slot *set = slot = set_of(cache, key);

        for (size_t way = 1; way < WAYS; way++) {
            if (set[way].expires < slot->expires)
                slot = &set[way];
        }
        *slot = (struct slot){key, 0};
        /* On a page that is not mapped, even an empty memset costs some CPUs as much as a hash. */
        if (cache->value_size > 0)
            memset(value_of(cache, slot), 0, cache->value_size);
    }
    if (expires > slot->expires)
        slot->expires = expires;
    if (expires > cache->last_expiry)
        cache->last_expiry = expires;
    return value_of(cache, slot);
}

void cache_forget(struct cache *cache, uint64_t key)
{
    struct slot *slot = find_slot(cache, key);

    if (slot != NULL)
        slot->expires = 0;
}

bool cache_is_empty(const struct cache *cache)
{
    return cache->last_expiry <= clock_now(cache->clock);
}

void cache_visit(struct cache *cache, bool (*visit)(void *value, void *context), void *context)
{
    uint64_t now = clock_now(cache->clock);

    for (struct slot *slot = cache->slots; slot < cache->slots + cache->capacity; slot++) {
        if (slot->expires > now && !visit(value_of(cache, slot), context))
            slot->expires = 0;
    }
}
