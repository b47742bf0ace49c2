/*
 * Every account in memory. An account that a lookup gives may be replaced at the next turn of the
 * event loop: copy what must last longer.
 */
#ifndef STORE_ACCOUNT_TABLE_H
#define STORE_ACCOUNT_TABLE_H

#include "base/table.h"
#include "store/decoy_profile.h"

struct account_table {
    struct table index;
    size_t count;
    uint64_t changes; /* grows whenever an account is added, changed or removed */
    struct decoy_profile decoy_profile;
};

/* A copy of an account that is ready to go into a table. Any thread may make one. */
struct account_entry;

/* With a hasher it can be found by userhash too. Returns NULL on failure. */
struct account_entry *account_entry_new(const struct account *account, bool removed,
                                        struct sipauth_hasher *hasher);
void account_entry_free(struct account_entry *entry);

/* The table must be zeroed. */
bool account_table_init(struct account_table *table);
void account_table_release(struct account_table *table);

/* Takes ownership of the entries, each of which adds, replaces or removes its account. */
void account_table_apply(struct account_table *table, struct account_entry *const *entries,
                         size_t count);

/* Changes an account that a lookup has given, in memory only. */
void account_table_pin(struct account_table *table, const struct account *account,
                       enum sipauth_algorithm algorithm);

/* For table_prefetch() on the index. */
void account_table_prefetch(struct table_link *link);

/* Each returns NULL if there is none. */
const struct account *account_by_name(const struct account_table *table, slice realm, slice name);
const struct account *account_by_name_or_alias(const struct account_table *table, slice realm,
                                               slice user);
const struct account *account_by_userhash(const struct account_table *table, slice realm,
                                          const uint8_t *userhash, enum name_form *form);
/* One whose name or alias is `user` in any letter case. */
const struct account *account_resembling(const struct account_table *table, slice realm,
                                         slice user);

#endif
