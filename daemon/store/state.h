/* The store's own state. It owns all but `config` and `clock`. Private to store/. */
#ifndef STORE_STATE_H
#define STORE_STATE_H

#include "store/binding_table.h"
#include "store/store.h"

STAILQ_HEAD(change_queue, change);

struct store {
    const struct config *config;
    int lock_fd;
    struct clock *clock;
    struct account_table accounts;
    struct account_feed *feed;
    struct binding_table bindings;
    struct pins *pins;
    struct redis_node *cluster; /* NULL on a single node, which alone has the next five */
    struct journal *journal;
    struct sequences *sequences;
    struct change_queue waiting;
    size_t waiting_count;
    uint64_t last_position;
    struct replay_table *used;
    uint64_t run; /* random: replay state does not outlast the process, so neither may a nonce */
    uint64_t nonces_issued;
    struct timer sweep;
    size_t next_bucket;
};

/* store.c: forgets the entry if nothing in it is valid any more, and says whether it did. */
bool store_drop_if_dead(struct store *store, struct binding_entry *entry);

/* commits.c: the bindings of a single node. Closing fails the edits that are waiting. */
bool commits_open(struct store *store, struct event_base *events, struct error *error);
void commits_close(struct store *store);
void commits_request(struct store *store, const struct aor *aor, struct store_request *request);

#endif
