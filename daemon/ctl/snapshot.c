#include "ctl/snapshot.h"

#include <stdlib.h>

#include "store/backend.h"

struct walk {
    struct account_db *accounts;
    uint32_t now;
    binding_visitor *visit;
    void *context;
};

static int compare_records(const void *a, const void *b)
{
    const struct aor *first = &((const struct record *)a)->aor;
    const struct aor *second = &((const struct record *)b)->aor;
    int order = slice_compare(first->realm, second->realm);

    return order != 0 ? order : slice_compare(first->user, second->user);
}

static bool visit_record(const struct walk *walk, struct record record, struct error *error)
{
    char realm[REALM_NAME_MAX + 1];
    struct account *owner;
    struct binding binding;

    slice_to_string(record.aor.realm, realm, sizeof(realm));
    if (account_db_owner(walk->accounts, realm, record.aor.user, &owner, error) == DB_FAILED)
        return false;
    if (owner == NULL || owner->epoch != record.aor.epoch)
        return true;
    while (binding_next(&record.bindings, walk->now, &binding)) {
        if (!walk->visit(owner, &record.aor, &binding, walk->context, error))
            return false;
    }
    return true;
}

static bool visit_sorted(const struct walk *walk, const struct binding_table *table,
                         struct error *error)
{
    struct record *records = calloc(table->index.count + 1, sizeof(*records));
    const struct binding_entry *entry;
    size_t count = 0;
    bool visited = true;

    if (records == NULL)
        return fail(error, "out of memory");
    TAILQ_FOREACH (entry, &table->by_position, by_position)
        records[count++] = stored_record_read(entry->committed);
    qsort(records, count, sizeof(*records), compare_records);
    for (size_t i = 0; visited && i < count; i++)
        visited = visit_record(walk, records[i], error);
    free(records);
    return visited;
}

bool snapshot_bindings(const struct config *config, uint32_t now, binding_visitor *visit,
                       void *context, struct error *error)
{
    struct walk walk = {.now = now, .visit = visit, .context = context};
    struct binding_table table;

    if (!binding_table_init(&table))
        return fail(error, "out of memory");
    walk.accounts = accounts_open(config, error);
    bool visited = walk.accounts != NULL &&
                   backend_for(config)->bindings->read_all(config, &table, error) &&
                   visit_sorted(&walk, &table, error);
    accounts_close(walk.accounts);
    binding_table_release(&table);
    return visited;
}
