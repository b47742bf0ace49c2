#include "store/redis/compare_and_set.h"

#include <stdlib.h>

#include "base/container.h"

/* Each miss means that another node has got its change in, so few are needed. */
enum { TRIES_MAX = 64, WAITING_MAX = 8192 };

static uint32_t hash_of(const struct swap *swap)
{
    return table_hash_name(SLICE(""), swap->key);
}

static void on_reply(void *context, const redisReply *reply);

static enum store_result propose(struct swap *swap, slice present)
{
    struct cluster *cluster = swap->cluster;
    char space[RECORD_SIZE_MAX];
    struct writer edited = WRITER_ON(space);
    uint32_t expires = 0;

    if (cluster->commands == NULL)
        return STORE_UNAVAILABLE;
    slice proposal = swap->edit(swap, present, &edited, &expires) ? writer_text(&edited) : present;
    free(swap->proposed);
    swap->proposed = malloc(proposal.len + 1);
    if (swap->proposed == NULL || edited.overflowed || ++swap->tries > TRIES_MAX)
        return STORE_OVERLOADED;
    swap->proposed_size = proposal.len;
    write_slice(&(struct writer){.data = swap->proposed, .capacity = proposal.len}, proposal);
    /* Even with nothing to change, since that may have rested on a wrong guess. */
    return pipe_send(cluster->commands, on_reply, swap,
                     WORDS(SLICE("EVALSHA"), cluster_script(cluster, SCRIPT_SWAP), SLICE("2"),
                           SLICE(KEY("state")), swap->key, DECIMAL(cluster->standing.generation),
                           present, proposal, DECIMAL(expires)))
               ? STORE_DONE
               : STORE_UNAVAILABLE;
}

static enum store_result propose_first(struct swap *swap)
{
    return propose(swap, swap->guess != NULL ? swap->guess(swap) : SLICE(""));
}

/* Finishes this one, and then as many of those behind it as cannot be sent. */
static void finish(struct swap *swap, enum store_result result)
{
    struct cluster *cluster = swap->cluster;

    while (swap != NULL) {
        struct swap *next = swap->next;
        char *value = swap->proposed;

        if (next == NULL)
            table_remove(&cluster->swaps, &swap->link);
        cluster->waiting_count--;
        swap->done(swap, result,
                   result == STORE_DONE ? (slice){value, swap->proposed_size} : SLICE(""));
        free(value);
        if (next != NULL && (result = propose_first(next)) == STORE_DONE)
            return;
        swap = next;
    }
}

static void on_reply(void *context, const redisReply *reply)
{
    struct swap *swap = context;
    slice present = redis_text(reply);
    enum store_result result = redis_number(reply) == 1 ? STORE_DONE : STORE_UNAVAILABLE;

    if (present.ptr == NULL || (result = propose(swap, present)) != STORE_DONE)
        finish(swap, result);
}

static struct swap *last_of_key(const struct cluster *cluster, const struct swap *swap)
{
    struct table_link *link = NULL;

    while ((link = table_find(&cluster->swaps, hash_of(swap), link)) != NULL) {
        if (slice_equal(CONTAINER_OF(link, struct swap, link)->key, swap->key))
            return CONTAINER_OF(link, struct swap, link);
    }
    return NULL;
}

void swap_start(struct cluster *cluster, struct swap *swap)
{
    if (cluster->waiting_count >= WAITING_MAX) {
        swap->done(swap, STORE_OVERLOADED, SLICE(""));
        return;
    }
    struct swap *last = last_of_key(cluster, swap);

    swap->cluster = cluster;
    swap->next = NULL;
    swap->proposed = NULL;
    swap->tries = 0;
    cluster->waiting_count++;
    table_insert(&cluster->swaps, &swap->link, hash_of(swap));
    if (last != NULL) {
        table_remove(&cluster->swaps, &last->link);
        last->next = swap;
        return;
    }
    enum store_result result = propose_first(swap);
    if (result != STORE_DONE)
        finish(swap, result);
}
