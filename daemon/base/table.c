#include "base/table.h"

#include <stdlib.h>

enum { FIRST_BITS = 6, FIRST_SIZE = 1 << FIRST_BITS };

bool table_init(struct table *table)
{
    *table = (struct table){.segments[0] = calloc(FIRST_SIZE, sizeof(struct table_link *))};
    if (table->segments[0] != NULL)
        table->bucket_count = table->round_size = FIRST_SIZE;
    return table->segments[0] != NULL;
}

void table_release(struct table *table)
{
    for (size_t i = 0; i < TABLE_SEGMENTS; i++)
        free(table->segments[i]);
    *table = (struct table){0};
}

static unsigned segment_of(size_t index)
{
    return 63U - (unsigned)__builtin_clzll(index + FIRST_SIZE) - FIRST_BITS;
}

static size_t segment_size(unsigned segment)
{
    return (size_t)FIRST_SIZE << segment;
}

static struct table_link **bucket_at(const struct table *table, size_t index)
{
    unsigned segment = segment_of(index);

    return &table->segments[segment][index + FIRST_SIZE - segment_size(segment)];
}

static struct table_link **bucket_of(const struct table *table, uint32_t hash)
{
    size_t index = hash & (2 * table->round_size - 1);

    return bucket_at(table, index < table->bucket_count ? index : index - table->round_size);
}

static void push(struct table *table, struct table_link *link)
{
    struct table_link **bucket = bucket_of(table, link->hash);

    link->next = *bucket;
    *bucket = link;
}

static void split_next_bucket(struct table *table)
{
    unsigned segment = segment_of(table->bucket_count);

    if (table->segments[segment] == NULL)
        table->segments[segment] =
            reallocarray(NULL, segment_size(segment), sizeof(struct table_link *));
    if (table->segments[segment] == NULL)
        return;
    struct table_link **split = bucket_at(table, table->bucket_count - table->round_size);
    struct table_link *link = *split;

    *split = NULL;
    *bucket_at(table, table->bucket_count++) = NULL;
    if (table->bucket_count == 2 * table->round_size)
        table->round_size *= 2;
    while (link != NULL) {
        struct table_link *next = link->next;

        push(table, link);
        link = next;
    }
}

void table_insert(struct table *table, struct table_link *link, uint32_t hash)
{
    link->hash = hash;
    push(table, link);
    if (++table->count > table->bucket_count)
        split_next_bucket(table);
}

void table_remove(struct table *table, struct table_link *link)
{
    struct table_link **place = bucket_of(table, link->hash);

    while (*place != link)
        place = &(*place)->next;
    *place = link->next;
    table->count--;
}

struct table_link *table_find(const struct table *table, uint32_t hash,
                              const struct table_link *previous)
{
    struct table_link *link = previous == NULL ? *bucket_of(table, hash) : previous->next;

    while (link != NULL && link->hash != hash)
        link = link->next;
    return link;
}

void table_prefetch(const struct table *table, const uint32_t *hashes, size_t count,
                    void (*prefetch_entry)(struct table_link *link))
{
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(bucket_of(table, hashes[i]));
    for (size_t i = 0; i < count; i++)
        __builtin_prefetch(*bucket_of(table, hashes[i]));
    for (size_t i = 0; i < count; i++) {
        struct table_link *link = table_find(table, hashes[i], NULL);

        if (link != NULL)
            prefetch_entry(link);
    }
}

void table_visit(const struct table *table, size_t first_bucket, size_t bucket_count,
                 void (*visit)(struct table_link *link, void *context), void *context)
{
    for (size_t i = first_bucket; i < table->bucket_count && i - first_bucket < bucket_count; i++) {
        for (struct table_link *link = *bucket_at(table, i), *next; link != NULL; link = next) {
            next = link->next;
            visit(link, context);
        }
    }
}

static uint64_t mix(uint64_t hash, uint64_t word)
{
    hash = (hash ^ word) * UINT64_C(0x9e3779b97f4a7c15);
    return hash ^ hash >> 32;
}

static uint64_t absorb(uint64_t hash, slice text, uint64_t ignored_bits)
{
    uint64_t word;

    for (; text.len >= sizeof(word); text = slice_skip(text, sizeof(word))) {
        memcpy(&word, text.ptr, sizeof(word));
        hash = mix(hash, word | ignored_bits);
    }
    word = 0;
    for (size_t i = 0; i < text.len; i++)
        word = word << 8 | (uint8_t)text.ptr[i];
    return mix(hash, word | ignored_bits);
}

static uint32_t hash_pair(slice first, slice second, uint64_t ignored_bits)
{
    return (uint32_t)mix(absorb(absorb(0, first, ignored_bits), second, ignored_bits), second.len);
}

uint32_t table_hash_bytes(slice first, slice second)
{
    return hash_pair(first, second, 0);
}

uint32_t table_hash_name(slice realm, slice name)
{
    const uint64_t case_bits = UINT64_C(0x2020202020202020);

    return hash_pair(realm, name, case_bits);
}
