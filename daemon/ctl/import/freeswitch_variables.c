#include "ctl/import/freeswitch_variables.h"

#include <openssl/crypto.h>

#include "base/container.h"

enum { VARIABLES_MAX = 4096 };

struct variable {
    struct table_link link;
    slice name;
    slice value;
    char text[];
};

/* The first $${name} in `text`, or an empty slice at its end. */
static slice first_reference(slice text)
{
    slice from = text;

    while (from.len > 0 && !slice_starts_with(from, SLICE("$${")))
        from = slice_skip(from, 1);
    size_t end = slice_find(from, '}');
    return end < from.len ? slice_head(from, end + 1) : slice_skip(text, text.len);
}

bool has_unknown_variable(slice text)
{
    return first_reference(text).len > 0;
}

static struct variable *find_variable(const struct table *variables, slice name)
{
    uint32_t hash = table_hash_name(SLICE(""), name);
    struct table_link *link = NULL;

    while ((link = table_find(variables, hash, link)) != NULL) {
        struct variable *variable = CONTAINER_OF(link, struct variable, link);

        if (slice_equal_nocase(variable->name, name))
            return variable;
    }
    return NULL;
}

static void remove_variable(struct table_link *link, void *variables)
{
    struct variable *variable = CONTAINER_OF(link, struct variable, link);

    table_remove(variables, link);
    OPENSSL_clear_free(variable, sizeof(*variable) + variable->name.len + variable->value.len);
}

bool variables_set(struct table *variables, slice name, slice value, struct error *error)
{
    struct variable *earlier = find_variable(variables, name);

    if (earlier == NULL && variables->count == VARIABLES_MAX)
        return fail(error, "there are more than %d variables", VARIABLES_MAX);
    if (value.ptr == NULL)
        value = SLICE("$${}");
    struct variable *variable = OPENSSL_malloc(sizeof(*variable) + name.len + value.len);
    if (variable == NULL)
        return fail(error, "out of memory");
    variable->name = (slice){memcpy(variable->text, name.ptr, name.len), name.len};
    variable->value = (slice){memcpy(variable->text + name.len, value.ptr, value.len), value.len};
    if (earlier != NULL)
        remove_variable(&earlier->link, variables);
    table_insert(variables, &variable->link, table_hash_name(SLICE(""), name));
    return true;
}

void variables_expand(const struct table *variables, slice text, struct writer *out)
{
    while (text.len > 0) {
        slice reference = first_reference(text);

        write_slice(out, slice_between(text.ptr, reference.ptr));
        if (reference.len == 0)
            return;
        const struct variable *variable =
            find_variable(variables, (slice){reference.ptr + 3, reference.len - 4});
        write_slice(out, variable != NULL ? variable->value : reference);
        text = slice_between(reference.ptr + reference.len, text.ptr + text.len);
    }
}

void variables_release(struct table *variables)
{
    table_visit(variables, 0, variables->bucket_count, remove_variable, variables);
    table_release(variables);
}
