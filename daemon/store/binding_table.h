/*
 * Every address's record in memory: the one that is committed, and the latest, which may not be
 * yet. The table also keeps committed records in journal order, so the oldest says what can be
 * trimmed.
 */
#ifndef STORE_BINDING_TABLE_H
#define STORE_BINDING_TABLE_H

#include <sys/queue.h>

#include "base/table.h"
#include "store/account_table.h"
#include "store/record.h"

/* One allocation; release it with free(). */
struct stored_record {
    uint16_t size;
    char bytes[];
};

struct binding_entry {
    struct table_link link; /* each change that waits, and points to this entry, holds it */
    TAILQ_ENTRY(binding_entry) by_position;
    struct stored_record *committed; /* owned; NULL until the first commit */
    struct stored_record *latest;    /* `committed`, or borrowed from a change that is waiting */
    uint64_t position;               /* of `committed` in the journal */
};

struct binding_table {
    struct table index;
    TAILQ_HEAD(, binding_entry) by_position;
    uint64_t committed_bytes;
};

/* Copies at most RECORD_SIZE_MAX sound bytes. Returns NULL if memory runs out. */
struct stored_record *stored_record_new(slice bytes);
slice stored_record_bytes(const struct stored_record *stored);
struct record stored_record_read(const struct stored_record *stored);

bool binding_table_init(struct binding_table *table);
void binding_table_release(struct binding_table *table);

/* Ignores the epoch. Returns NULL if there is no entry. */
struct binding_entry *binding_table_find(const struct binding_table *table, const struct aor *aor);

/* Adds an entry with only a `latest`. Returns NULL if memory runs out. */
struct binding_entry *binding_table_add(struct binding_table *table, struct stored_record *latest);

/* Takes ownership of `record`, which is in the journal at or after every earlier one. */
void binding_table_commit(struct binding_table *table, struct binding_entry *entry,
                          struct stored_record *record, uint64_t position);

void binding_table_remove(struct binding_table *table, struct binding_entry *entry);

/* Copies a sound record in, as committed. Returns false if memory runs out. */
bool binding_table_put(struct binding_table *table, slice bytes, uint64_t position);

/* Whether it has a binding that has not expired, and its account still has its epoch. */
bool record_is_live(struct record record, const struct account_table *accounts, uint32_t now);

/* Removes the entry if no change holds it and it is not live, and says whether it did. */
bool binding_table_drop_if_dead(struct binding_table *table, struct binding_entry *entry,
                                const struct account_table *accounts, uint32_t now);

#endif
