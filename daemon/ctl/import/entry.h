/* From what a file says of an account to the account itself. No error holds a secret. */
#ifndef CTL_IMPORT_ENTRY_H
#define CTL_IMPORT_ENTRY_H

#include "ctl/import/summary.h"

/* `chosen` is from --realm, and may be NULL. Returns NULL if the entry fits no realm. */
const struct realm *entry_realm(const struct import_entry *entry, const struct config *config,
                                const struct realm *chosen, struct error *error);

/* Sets what the entry states, on a new account or a copy of a stored one, and checks it all. */
bool entry_apply(const struct import_entry *entry, struct account_edit *edit,
                 struct sipauth_hasher *hasher, struct error *error);

/* After entry_apply(): sets the login for the PBX, if the entry gives one. `pbx_realm` may be
 * absent. */
bool entry_apply_pbx_login(const struct import_entry *entry, struct account_edit *edit,
                           struct sipauth_hasher *hasher, slice pbx_realm, struct error *error);

/* Why entry_apply_pbx_login() has left the account without one. */
enum lack entry_pbx_lack(const struct import_entry *entry, const struct account *account);

/* Whether the entry, which still has the PBX's stored password, has replaced another of the
 * phone's. */
bool entry_resets_phone(const struct import_entry *entry, const struct account *account,
                        const struct account *stored);

/* Whether storing one in place of the other would change nothing. */
bool accounts_are_alike(const struct account *a, const struct account *b);

#endif
