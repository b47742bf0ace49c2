/*
 * All that the request path knows of storage. Accounts are read from memory. Bindings go through
 * completion callbacks, so that a request can wait for the store without holding up others.
 */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "base/clock.h"
#include "config/config.h"
#include "store/account_table.h"
#include "store/record.h"
#include "store/sequences.h"

struct event_base;
struct store;

/* Blocks while it loads. The arguments must outlive the store. Returns NULL on failure. */
struct store *store_open(const struct config *config, struct event_base *events,
                         struct clock *clock, struct error *error);
/* Fails the requests that are still waiting, so close it before whoever made them. */
void store_close(struct store *store);

/* Whether no request is waiting. */
bool store_is_idle(const struct store *store);

/* Whether the last use of a database failed. */
bool store_is_failing(const struct store *store);

/* A random secret that outlasts restarts. It may block, so it is not for the request path. */
bool store_secret(struct store *store, const char *name, void *secret, size_t size,
                  struct error *error);

/* An HMAC with such a secret as its key. Returns NULL on failure. */
struct mac *store_key(struct store *store, const char *name, struct error *error);

const struct account_table *store_accounts(const struct store *store);

/* Counts at once, and reaches the disk soon. If too many are waiting, it is left for the next time.
 */
void store_pin(struct store *store, const struct account *account,
               enum sipauth_algorithm algorithm);

/* A hint that these addresses, hashed by table_hash_name(), are about to be looked up. */
void store_expect(const struct store *store, const uint32_t *hashes, size_t count);

enum store_result { STORE_DONE, STORE_UNAVAILABLE, STORE_OVERLOADED };

/*
 * Lives inside its owner until `done`. Bindings are read with binding_next(), and last only for the
 * call that they are given to.
 */
struct store_request {
    /*
     * Writes the bindings that replace the present ones, or returns false to leave those. It must
     * have no other effect, since a store may call it again. NULL to read only what is committed.
     */
    bool (*edit)(struct store_request *request, slice bindings, struct writer *replacement);
    /* Called once, perhaps before store_bindings() returns. STORE_DONE means committed. */
    void (*done)(struct store_request *request, enum store_result result, slice bindings);
};

/* Edits of one address are atomic, and finish in the order in which they were asked for. */
void store_bindings(struct store *store, const struct aor *aor, struct store_request *request);

/*
 * Visits about `count` of the addresses that have a binding, in no order. `cursor` starts at 0 and
 * moves along. Returns whether there are more. Changes between two calls may or may not be seen.
 */
bool store_scan(const struct store *store, size_t *cursor, size_t count,
                void (*visit)(const struct record *record, void *context), void *context);

/* Where `cursor` would end now. */
size_t store_scan_length(const struct store *store);

/* Its `done` is called once the numbers are on the disk, so that no crash can repeat them. */
void store_reserve_sqn(struct store *store, struct reservation *reservation);

#endif
