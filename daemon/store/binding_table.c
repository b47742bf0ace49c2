#include "store/binding_table.h"

#include <stdlib.h>

#include "base/container.h"

struct stored_record *stored_record_new(slice bytes)
{
    struct stored_record *stored = malloc(sizeof(*stored) + bytes.len);

    if (stored != NULL) {
        stored->size = (uint16_t)bytes.len;
        memcpy(stored->bytes, bytes.ptr, bytes.len);
    }
    return stored;
}

slice stored_record_bytes(const struct stored_record *stored)
{
    return (slice){stored->bytes, stored->size};
}

struct record stored_record_read(const struct stored_record *stored)
{
    struct record record;

    record_parse(stored_record_bytes(stored), &record);
    return record;
}

bool binding_table_init(struct binding_table *table)
{
    TAILQ_INIT(&table->by_position);
    table->committed_bytes = 0;
    return table_init(&table->index);
}

static void remove_link(struct table_link *link, void *table)
{
    binding_table_remove(table, CONTAINER_OF(link, struct binding_entry, link));
}

void binding_table_release(struct binding_table *table)
{
    table_visit(&table->index, 0, SIZE_MAX, remove_link, table);
    table_release(&table->index);
}

struct binding_entry *binding_table_find(const struct binding_table *table, const struct aor *aor)
{
    uint32_t hash = table_hash_name(aor->realm, aor->user);
    struct table_link *link = NULL;

    while ((link = table_find(&table->index, hash, link)) != NULL) {
        struct binding_entry *entry = CONTAINER_OF(link, struct binding_entry, link);
        struct aor found = stored_record_read(entry->latest).aor;

        if (slice_equal(found.user, aor->user) && slice_equal(found.realm, aor->realm))
            return entry;
    }
    return NULL;
}

struct binding_entry *binding_table_add(struct binding_table *table, struct stored_record *latest)
{
    struct binding_entry *entry = malloc(sizeof(*entry));
    struct aor aor = stored_record_read(latest).aor;

    if (entry == NULL)
        return NULL;
    *entry = (struct binding_entry){.latest = latest};
    table_insert(&table->index, &entry->link, table_hash_name(aor.realm, aor.user));
    return entry;
}

static void drop_committed(struct binding_table *table, struct binding_entry *entry)
{
    if (entry->committed == NULL)
        return;
    TAILQ_REMOVE(&table->by_position, entry, by_position);
    table->committed_bytes -= entry->committed->size;
    free(entry->committed);
}

void binding_table_commit(struct binding_table *table, struct binding_entry *entry,
                          struct stored_record *record, uint64_t position)
{
    /* The usual refresh. Memory that was just allocated is much cheaper to free than old memory. */
    if (entry->committed != NULL && entry->committed->size == record->size) {
        TAILQ_REMOVE(&table->by_position, entry, by_position);
        memcpy(entry->committed->bytes, record->bytes, record->size);
        if (entry->latest == record)
            entry->latest = entry->committed;
        free(record);
    } else {
        drop_committed(table, entry);
        entry->committed = record;
        table->committed_bytes += record->size;
    }
    entry->position = position;
    TAILQ_INSERT_TAIL(&table->by_position, entry, by_position);
}

void binding_table_remove(struct binding_table *table, struct binding_entry *entry)
{
    drop_committed(table, entry);
    table_remove(&table->index, &entry->link);
    free(entry);
}

bool binding_table_put(struct binding_table *table, slice bytes, uint64_t position)
{
    struct stored_record *stored = stored_record_new(bytes);

    if (stored == NULL)
        return false;
    struct aor aor = stored_record_read(stored).aor;
    struct binding_entry *entry = binding_table_find(table, &aor);
    if (entry == NULL && (entry = binding_table_add(table, stored)) == NULL) {
        free(stored);
        return false;
    }
    entry->latest = stored;
    binding_table_commit(table, entry, stored, position);
    return true;
}

bool record_is_live(struct record record, const struct account_table *accounts, uint32_t now)
{
    struct binding binding;

    if (!binding_next(&record.bindings, now, &binding))
        return false;
    const struct account *owner =
        account_by_name_or_alias(accounts, record.aor.realm, record.aor.user);
    return owner != NULL && owner->epoch == record.aor.epoch;
}

/*
 * A dead record needs no tombstone: it is judged the same way when it is read again, and the
 * journal is trimmed from its start, so no older record of that address can outlast it.
 */
bool binding_table_drop_if_dead(struct binding_table *table, struct binding_entry *entry,
                                const struct account_table *accounts, uint32_t now)
{
    if (entry->link.holds > 0 ||
        record_is_live(stored_record_read(entry->committed), accounts, now))
        return false;
    binding_table_remove(table, entry);
    return true;
}
