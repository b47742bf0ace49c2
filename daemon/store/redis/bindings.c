#include "store/redis/bindings.h"

#include <stdlib.h>

#include "base/container.h"
#include "store/redis/compare_and_set.h"

struct change {
    struct cas cas;
    struct store_request *request;
    struct binding_table *seen; /* each address as this node last changed it */
    struct aor aor;             /* its text is in the key */
    char key[KEY_SIZE];
};

uint32_t bindings_end(slice bindings)
{
    struct binding binding;
    uint32_t end = 0;

    while (binding_next(&bindings, 0, &binding))
        end = binding.expires > end ? binding.expires : end;
    return end;
}

/* What is damaged counts as nothing, so the phone's next REGISTER mends it. */
static bool read_record(const struct change *change, slice value, struct record *record)
{
    return record_is_sound(value) && record_parse(value, record) &&
           slice_equal(record->aor.user, change->aor.user) &&
           slice_equal(record->aor.realm, change->aor.realm);
}

static slice bindings_in(const struct change *change, slice value)
{
    struct record record;

    return read_record(change, value, &record) && record.aor.epoch == change->aor.epoch
               ? record.bindings
               : SLICE("");
}

static slice guess(struct cas *cas)
{
    const struct change *change = CONTAINER_OF(cas, struct change, cas);
    const struct binding_entry *entry = binding_table_find(change->seen, &change->aor);

    return entry != NULL ? stored_record_bytes(entry->committed) : SLICE("");
}

static bool edit(struct cas *cas, slice present, struct writer *replacement, uint32_t *expires)
{
    const struct change *change = CONTAINER_OF(cas, struct change, cas);

    write_record_head(replacement, &change->aor);
    size_t head_size = replacement->len;
    if (!change->request->edit(change->request, bindings_in(change, present), replacement)) {
        replacement->overflowed = false;
        return false;
    }
    *expires = bindings_end(slice_skip(writer_text(replacement), head_size));
    if (*expires == 0)
        replacement->len = 0;
    return true;
}

static void remember(const struct change *change, slice value)
{
    struct binding_entry *entry;
    struct record record;

    if ((!read_record(change, value, &record) || !binding_table_put(change->seen, value, 0)) &&
        (entry = binding_table_find(change->seen, &change->aor)) != NULL)
        binding_table_remove(change->seen, entry);
}

static void finish(struct change *change, enum store_result result, slice value)
{
    change->request->done(change->request, result, bindings_in(change, value));
    free(change);
}

static void on_set(struct cas *cas, enum store_result result, slice value)
{
    struct change *change = CONTAINER_OF(cas, struct change, cas);

    if (result == STORE_DONE)
        remember(change, value);
    finish(change, result, value);
}

static void on_read(void *change, const redisReply *reply)
{
    finish(change, reply != NULL ? STORE_DONE : STORE_UNAVAILABLE, redis_text(reply));
}

static void start_request(struct backend *backend, const struct aor *aor,
                          struct store_request *request)
{
    struct redis_node *node = node_of(backend);
    struct change *change = aor->user.len <= USER_NAME_MAX ? malloc(sizeof(*change)) : NULL;

    if (change == NULL) {
        request->done(request, STORE_OVERLOADED, SLICE(""));
        return;
    }
    *change = (struct change){.cas = {.guess = guess, .edit = edit, .done = on_set},
                              .request = request,
                              .seen = backend->bindings};
    slice key = change->cas.key = key_of_name(change->key, KEY("bindings:"), aor->realm, aor->user);
    slice names = slice_skip(key, strlen(KEY("bindings:")));
    change->aor = (struct aor){slice_skip(names, aor->user.len + 1),
                               slice_head(names, aor->user.len), aor->epoch};
    if (request->edit != NULL)
        compare_and_set(node, &change->cas);
    else if (!pipeline_send(node->commands, on_read, change, WORDS(SLICE("GET"), key)))
        finish(change, STORE_UNAVAILABLE, SLICE(""));
}

static bool load_page(redisContext *session, const redisReply *keys, struct binding_table *table,
                      struct error *error)
{
    bool is_loaded = true;

    for (size_t i = 0; is_loaded && redis_element(keys, i) != NULL; i++)
        is_loaded =
            session_append(session, WORDS(SLICE("GET"), redis_text(redis_element(keys, i))), error);
    for (size_t i = 0; is_loaded && redis_element(keys, i) != NULL; i++) {
        redisReply *record = session_reply(session, error);

        is_loaded = record != NULL && (!record_is_sound(redis_text(record)) ||
                                       binding_table_put(table, redis_text(record), 0) ||
                                       fail(error, "out of memory"));
        freeReplyObject(record);
    }
    return is_loaded;
}

static bool read_all(const struct config *config, struct binding_table *table, struct error *error)
{
    redisContext *session = session_open(&config->cluster, error);
    bool is_loaded = session != NULL;
    uint64_t cursor = 0;

    while (is_loaded) {
        redisReply *page =
            session_ask(session,
                        WORDS(SLICE("SCAN"), DECIMAL(cursor), SLICE("MATCH"),
                              SLICE(KEY("bindings:*")), SLICE("COUNT"), SLICE("1000")),
                        error);

        is_loaded = page != NULL && load_page(session, redis_element(page, 1), table, error);
        cursor = redis_number(redis_element(page, 0));
        freeReplyObject(page);
        if (cursor == 0)
            break;
    }
    redisFree(session);
    return is_loaded;
}

const struct binding_ops BINDINGS_IN_REDIS = {start_request, read_all};
