#include "ctl/import/seen_names.h"

#include <stdlib.h>

#include "base/container.h"

struct seen_name {
    struct table_link link;
    const struct realm *realm;
    size_t line;
    char name[];
};

bool seen_names_init(struct seen_names *seen)
{
    return table_init(&seen->table);
}

static void forget(struct table_link *link, void *table)
{
    table_remove(table, link);
    free(CONTAINER_OF(link, struct seen_name, link));
}

void seen_names_release(struct seen_names *seen)
{
    table_visit(&seen->table, 0, seen->table.bucket_count, forget, &seen->table);
    table_release(&seen->table);
}

static const struct seen_name *find(const struct seen_names *seen, const struct realm *realm,
                                    slice name)
{
    uint32_t hash = table_hash_name(realm->name, name);
    struct table_link *link = NULL;

    while ((link = table_find(&seen->table, hash, link)) != NULL) {
        const struct seen_name *earlier = CONTAINER_OF(link, struct seen_name, link);

        if (earlier->realm == realm && slice_equal(sipauth_text(earlier->name), name))
            return earlier;
    }
    return NULL;
}

bool seen_names_has(const struct seen_names *seen, const struct realm *realm, slice name)
{
    return find(seen, realm, name) != NULL;
}

bool seen_names_add(struct seen_names *seen, const struct realm *realm, slice name, size_t line,
                    struct error *error)
{
    const struct seen_name *earlier = find(seen, realm, name);

    if (earlier != NULL)
        return fail(error, "line %zu has the same account", earlier->line);
    struct seen_name *added = malloc(sizeof(*added) + name.len + 1);
    if (added == NULL)
        return fail(error, "out of memory");
    added->realm = realm;
    added->line = line;
    slice_to_string(name, added->name, name.len + 1);
    table_insert(&seen->table, &added->link, table_hash_name(realm->name, name));
    return true;
}

struct walk {
    seen_visitor *visit;
    void *context;
    struct error *error;
    bool has_failed;
};

static void visit_link(struct table_link *link, void *context)
{
    const struct seen_name *seen = CONTAINER_OF(link, struct seen_name, link);
    struct walk *walk = context;

    walk->has_failed = walk->has_failed || !walk->visit(walk->context, seen->realm,
                                                        sipauth_text(seen->name), walk->error);
}

bool seen_names_visit(const struct seen_names *seen, seen_visitor *visit, void *context,
                      struct error *error)
{
    struct walk walk = {visit, context, error, false};

    table_visit(&seen->table, 0, seen->table.bucket_count, visit_link, &walk);
    return !walk.has_failed;
}
