/*
 * A hash table of links that live inside their owners. It grows by one bucket at a time (linear
 * hashing), so that no insertion pauses the loop. It owns no entry, and knows only hashes: callers
 * compare keys themselves, and equal keys are allowed.
 */
#ifndef BASE_TABLE_H
#define BASE_TABLE_H

#include "text/slice.h"

struct table_link {
    struct table_link *next;
    uint32_t hash;
    uint32_t holds; /* for the owner to count with; it takes no room, being padding otherwise */
};

enum { TABLE_SEGMENTS = 32 };

struct table {
    /* The buckets. Each segment is twice as long as the one before, so none is ever copied. */
    struct table_link **segments[TABLE_SEGMENTS];
    size_t bucket_count;
    size_t round_size; /* the largest power of two that is not above `bucket_count` */
    size_t count;
};

bool table_init(struct table *table);
void table_release(struct table *table);

/* Cannot fail: without memory to grow, chains get longer. */
void table_insert(struct table *table, struct table_link *link, uint32_t hash);
void table_remove(struct table *table, struct table_link *link);

/* The first link with this hash after `previous`, or the very first if that is NULL. */
struct table_link *table_find(const struct table *table, uint32_t hash,
                              const struct table_link *previous);

/*
 * A hint that these hashes will be looked up. In a large table each lookup waits for main memory
 * several times; this way a batch of them waits together.
 */
void table_prefetch(const struct table *table, const uint32_t *hashes, size_t count,
                    void (*prefetch_entry)(struct table_link *link));

/* Visits every link of some buckets. `visit` may remove the link that it is given, and no other. */
void table_visit(const struct table *table, size_t first_bucket, size_t bucket_count,
                 void (*visit)(struct table_link *link, void *context), void *context);

/* These have no key, so they are not for tables that a stranger can fill. */
uint32_t table_hash_bytes(slice first, slice second);
/* It ignores ASCII case. */
uint32_t table_hash_name(slice realm, slice name);

#endif
