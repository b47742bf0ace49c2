/*
 * Every dialog in memory, and what each account has in use. It owns the entries, and keeps the
 * counts right as they change. It stores nothing and tells nobody. Private to dialog/.
 */
#ifndef DIALOG_TABLE_H
#define DIALOG_TABLE_H

#include <sys/queue.h>

#include "base/clock.h"
#include "base/keyed_hash.h"
#include "base/table.h"
#include "dialog/dialog.h"

/* One more than a minute's, since the oldest second is partly inside it. */
enum { ATTEMPT_SECONDS = 61 };

enum call_limit { LIMIT_CALLS, LIMIT_ATTEMPTS, LIMIT_MEMORY, LIMITS };

/* It lasts while an entry has it, and then for a minute. */
struct account_usage {
    struct table_link link; /* `holds` counts the entries */
    struct dialog_table *table;
    struct timer linger;
    LIST_HEAD(, dialog_entry) placed; /* those in which it is the caller */
    size_t calls;
    size_t memory;
    uint64_t latest_second; /* on the clock, of `attempts` */
    uint32_t attempts[ATTEMPT_SECONDS];
    uint64_t next_warning[LIMITS]; /* on the clock */
    struct dialog_account account;
    char names[];
};

struct dialog_entry {
    struct table_link link;
    LIST_ENTRY(dialog_entry) by_caller;
    struct account_usage *accounts[SIDES]; /* NULL for an end without one */
    slice bytes;

    /* For the table's user. They start at zero, and the timer is stopped on removal. */
    struct timer timer;
    struct dialogs *dialogs;
    void *transaction;
    uint32_t scan;
};

struct dialog_counts {
    size_t ringing;
    size_t up;
    size_t subscriptions;
    size_t memory;
};

struct dialog_table {
    struct clock *clock;
    struct hash_key *key;
    struct table entries; /* by Call-ID */
    struct table accounts;
    struct dialog_counts counts;
};

/* Release it even if this fails. It must not move. */
bool dialog_table_init(struct dialog_table *table, struct clock *clock, random_source *random);
void dialog_table_release(struct dialog_table *table);

/* The next entry with this Call-ID after `previous`, which may be NULL, and its dialog. */
struct dialog_entry *dialog_table_next(const struct dialog_table *table, slice call_id,
                                       const struct dialog_entry *previous, struct dialog *dialog);
/* NULL if there is none. */
struct dialog_entry *dialog_table_find(const struct dialog_table *table, slice call_id,
                                       const uint8_t id[DIALOG_ID_SIZE], struct dialog *dialog);

/*
 * Copies a sound dialog's bytes into `entry` or, if that is NULL, into a new one, and makes
 * `dialog` point into the copy. Returns NULL, with the table as it was, if memory runs out.
 */
struct dialog_entry *dialog_table_set(struct dialog_table *table, struct dialog_entry *entry,
                                      slice bytes, struct dialog *dialog);
void dialog_table_remove(struct dialog_table *table, struct dialog_entry *entry);

/* Makes it if need be. NULL for an end without an account, and if memory runs out. */
struct account_usage *account_usage_of(struct dialog_table *table,
                                       const struct dialog_account *account);
/* The calls that it has started in the last minute, on any node. */
size_t account_usage_attempts(struct account_usage *usage);

#endif
