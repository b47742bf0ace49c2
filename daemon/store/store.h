/*
 * All that the request path knows of storage. Accounts are read from memory. Bindings go through
 * completion callbacks, so that a request can wait for the store without holding up others.
 */
#ifndef STORE_STORE_H
#define STORE_STORE_H

#include "base/clock.h"
#include "config/config.h"
#include "store/account_table.h"
#include "store/bindings.h"
#include "store/call_records.h"
#include "store/dialogs.h"
#include "store/nonces.h"
#include "store/pubsub.h"
#include "store/sequences.h"

struct event_base;
struct mac;
struct store;

/* Blocks while it loads. The arguments must outlive the store. Returns NULL on failure. */
struct store *store_open(const struct config *config, struct event_base *events,
                         struct clock *clock, struct error *error);
/* Fails the requests that are still waiting, so close it before whoever made them. */
void store_close(struct store *store);

/* Whether no request is waiting, and no write is that could be made now. */
bool store_is_idle(const struct store *store);

/* Whether the last use of a database failed. */
bool store_is_failing(const struct store *store);

/* A random secret that outlasts restarts. It may block, so it is not for the request path. */
bool store_secret(struct store *store, const char *name, void *secret, size_t size,
                  struct error *error);

/* Replaces `*key`, which may be NULL, by an HMAC with such a secret. After a failure it stays. */
bool store_renew_key(struct store *store, const char *name, struct mac **key, struct error *error);

const struct account_table *store_accounts(const struct store *store);

/* A hint that the accounts and bindings of these users, by table_hash_name(), will be wanted. */
void store_prefetch(const struct store *store, const uint32_t *hashes, size_t count);

/* Holds at once, and is stored soon. If too many pins are waiting, it does nothing. */
void store_pin(struct store *store, const struct account *account,
               enum sipauth_algorithm algorithm);

/* Edits of one address are atomic, and finish in the order in which they were asked for. */
void store_bindings(struct store *store, const struct aor *aor, struct store_request *request);

/*
 * Visits about `count` of the addresses that have a binding, in no order. `cursor` starts at 0 and
 * moves along. In a cluster they are those that this node has changed. Returns whether there are
 * more. Changes between two calls may or may not be seen.
 */
bool store_scan(const struct store *store, size_t *cursor, size_t count,
                void (*visit)(const struct record *record, void *context), void *context);

/* Where `cursor` would end now. */
size_t store_scan_length(const struct store *store);

/* Its `done` is called once the numbers are stored, so that no crash can repeat them. */
void store_reserve_sqn(struct store *store, struct reservation *reservation);

/*
 * These three copy their arguments, never block or call back, and keep their order. A write that
 * finds its queue full is logged and dropped. While Redis is out of reach, only records are kept.
 * A put adds or replaces, and `expires` is Unix time.
 */
void store_put_dialog(struct store *store, const uint8_t id[DIALOG_ID_SIZE], slice bytes,
                      uint32_t expires);
void store_remove_dialog(struct store *store, const uint8_t id[DIALOG_ID_SIZE]);
void store_add_call_record(struct store *store, const struct call_record *record);

/*
 * For start-up: blocks while it visits the dialogs that have not expired. In a cluster it copies
 * the listener, and scans again from the loop after each reconnection. The listener may put and
 * remove. store_close() does not call it.
 */
bool store_read_dialogs(struct store *store, const struct dialog_listener *listener,
                        struct error *error);

/* What goes into the next nonce. No two that this node issues are the same. */
struct sipauth_nonce store_next_nonce(struct store *store);
/* Of all who ask for one use, on any node, only one is told that it is fresh. */
void store_consume_nonce(struct store *store, struct nonce_use *use);

/* Has `changed` called whenever store_secret() begins to give something else. */
void store_watch_secrets(struct store *store,
                         void (*changed)(void *context, bool includes_nonce_secret), void *context);

/* The way to the other nodes, and this one's id. Without other nodes they are NULL and 0. */
struct pubsub *store_pubsub(const struct store *store);
uint32_t store_node(const struct store *store);

#endif
