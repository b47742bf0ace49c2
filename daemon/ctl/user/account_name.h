/* Realms and NAME@REALM as people type them. Both a name and a realm may hold an `@`. */
#ifndef CTL_USER_ACCOUNT_NAME_H
#define CTL_USER_ACCOUNT_NAME_H

#include "config/config.h"
#include "store/accounts.h"

/* Only that the text has the right shape. */
bool account_name_check(const char *text, struct error *error);

/* Returns NULL with an error that lists the realms, or names the one that has this domain. */
const struct realm *realm_lookup(const struct config *config, const char *name,
                                 struct error *error);
/* The same, but the error never repeats an unknown name, which may be a misplaced secret. */
const struct realm *realm_lookup_discreetly(const struct config *config, slice name,
                                            struct error *error);

/* Splits at the longest configured realm, or returns NULL. `name` borrows from `text`. */
const struct realm *account_name_split(const struct config *config, const char *text, slice *name,
                                       struct error *error);

/*
 * Each returns the stored account, even if its realm has left the config, or NULL. It belongs to
 * `db`. account_find_owner() takes an alias too, and gives the part before the realm as `user`.
 */
struct account *account_find(struct account_db *db, const struct config *config, const char *text,
                             struct error *error);
struct account *account_find_owner(struct account_db *db, const struct config *config,
                                   const char *text, slice *user, struct error *error);

#endif
