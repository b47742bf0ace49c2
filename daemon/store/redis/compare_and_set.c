#include "store/redis/compare_and_set.h"

#include <stdlib.h>

#include "base/container.h"

/* Each miss means that another node has got its change in, so few are needed. */
enum { TRIES_MAX = 64, WAITING_MAX = 8192 };

static uint32_t hash_of(const struct cas *cas)
{
    return table_hash_name(SLICE(""), cas->key);
}

static void on_reply(void *context, const redisReply *reply);

static enum store_result propose(struct cas *cas, slice present)
{
    struct redis_node *node = cas->node;
    char space[RECORD_SIZE_MAX];
    struct writer edited = WRITER_ON(space);
    uint32_t expires = 0;

    if (node->commands == NULL)
        return STORE_UNAVAILABLE;
    slice proposal = cas->edit(cas, present, &edited, &expires) ? writer_text(&edited) : present;
    free(cas->proposed);
    cas->proposed = malloc(proposal.len + 1);
    if (cas->proposed == NULL || edited.overflowed || ++cas->tries > TRIES_MAX)
        return STORE_OVERLOADED;
    cas->proposed_size = proposal.len;
    write_slice(&(struct writer){.data = cas->proposed, .capacity = proposal.len}, proposal);
    /* Even with nothing to change, since that may have rested on a wrong guess. */
    return pipeline_send(node->commands, on_reply, cas,
                         WORDS(SLICE("EVALSHA"), node_script(node, SCRIPT_COMPARE_AND_SET),
                               SLICE("2"), SLICE(KEY("state")), cas->key,
                               DECIMAL(node->membership.generation), present, proposal,
                               DECIMAL(expires)))
               ? STORE_DONE
               : STORE_UNAVAILABLE;
}

static enum store_result propose_first(struct cas *cas)
{
    return propose(cas, cas->guess != NULL ? cas->guess(cas) : SLICE(""));
}

/* Finishes this one, and then as many of those behind it as cannot be sent. */
static void finish(struct cas *cas, enum store_result result)
{
    struct redis_node *node = cas->node;

    while (cas != NULL) {
        struct cas *next = cas->next;
        char *value = cas->proposed;

        if (next == NULL)
            table_remove(&node->cas_by_key, &cas->link);
        node->waiting_count--;
        cas->done(cas, result,
                  result == STORE_DONE ? (slice){value, cas->proposed_size} : SLICE(""));
        free(value);
        if (next != NULL && (result = propose_first(next)) == STORE_DONE)
            return;
        cas = next;
    }
}

static void on_reply(void *context, const redisReply *reply)
{
    struct cas *cas = context;
    slice present = redis_text(reply);
    enum store_result result = redis_number(reply) == 1 ? STORE_DONE : STORE_UNAVAILABLE;

    if (present.ptr == NULL || (result = propose(cas, present)) != STORE_DONE)
        finish(cas, result);
}

static struct cas *last_of_key(const struct redis_node *node, const struct cas *cas)
{
    struct table_link *link = NULL;

    while ((link = table_find(&node->cas_by_key, hash_of(cas), link)) != NULL) {
        if (slice_equal(CONTAINER_OF(link, struct cas, link)->key, cas->key))
            return CONTAINER_OF(link, struct cas, link);
    }
    return NULL;
}

void compare_and_set(struct redis_node *node, struct cas *cas)
{
    if (node->waiting_count >= WAITING_MAX) {
        cas->done(cas, STORE_OVERLOADED, SLICE(""));
        return;
    }
    struct cas *last = last_of_key(node, cas);

    cas->node = node;
    cas->next = NULL;
    cas->proposed = NULL;
    cas->tries = 0;
    node->waiting_count++;
    table_insert(&node->cas_by_key, &cas->link, hash_of(cas));
    if (last != NULL) {
        table_remove(&node->cas_by_key, &last->link);
        last->next = cas;
        return;
    }
    enum store_result result = propose_first(cas);
    if (result != STORE_DONE)
        finish(cas, result);
}
