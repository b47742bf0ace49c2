/*
 * A table of fixed size for facts that expire, under keys that strangers may choose. A new fact
 * takes the place of whichever of eight expires soonest, so what matters most should be made to
 * last longest.
 */
#ifndef BASE_CACHE_H
#define BASE_CACHE_H

#include "base/clock.h"
#include "base/random.h"
#include "text/slice.h"

struct cache;

/* `capacity` is a multiple of 8, and `value_size` may be 0. Returns NULL on failure. */
struct cache *cache_new(const struct clock *clock, random_source *random, size_t capacity,
                        size_t value_size);
void cache_free(struct cache *cache);

/*
 * By keyed_hash(). Any other key must be as hard to choose. Its low 32 bits decide which eight it
 * is among.
 */
uint64_t cache_key(struct cache *cache, const slice *fields, size_t count);

/* Each value lasts until the next cache_keep(). NULL if there is none that is live. */
void *cache_find(struct cache *cache, uint64_t key);

/* Finds the value or makes a zeroed one, and has it last for at least this long. */
void *cache_keep(struct cache *cache, uint64_t key, uint64_t milliseconds);

void cache_forget(struct cache *cache, uint64_t key);

/* A cheap test, to save computing a key. It may miss that every fact has been forgotten. */
bool cache_is_empty(const struct cache *cache);

/* Visits every live value, and forgets those for which `visit` returns false. */
void cache_visit(struct cache *cache, bool (*visit)(void *value, void *context), void *context);

#endif
