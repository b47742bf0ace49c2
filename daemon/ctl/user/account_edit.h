/* Checked changes to an account in memory, for commands and imports. No error holds a secret. */
#ifndef CTL_USER_ACCOUNT_EDIT_H
#define CTL_USER_ACCOUNT_EDIT_H

#include "config/config.h"
#include "store/account.h"

/* An account and its strings, but for the realm's name. Do not move it; wipe it when done. */
struct account_edit {
    struct account account;
    const struct realm *realm;
    char name[USER_NAME_MAX + 1];
    char aliases[ALIASES_TEXT_MAX + 1];
    char networks[NETWORKS_TEXT_MAX + 1];
    char pbx_login[PBX_LOGIN_SIZE];
    char scheme_param[SIPAUTH_PARAM_MAX + 1];
};

/* An account with a new epoch and no secret. */
bool edit_new(struct account_edit *edit, const struct realm *realm, slice name,
              struct error *error);
/* A copy of one that account_db gave. */
void edit_copy(struct account_edit *edit, const struct realm *realm, const struct account *stored);
void edit_wipe(struct account_edit *edit);

/* Consumes one of the words that spaces, commas or semicolons part. */
bool next_word(slice *rest, slice *word);

/* Names joined by commas, or `default`. */
bool edit_set_algorithms(struct account_edit *edit, slice names, struct error *error);

/* A number, or `default`. */
bool edit_set_max_calls(struct account_edit *edit, slice text, struct error *error);

/* For networks_parse(). If that shuts any address out, the account gets a new epoch. */
bool edit_set_networks(struct account_edit *edit, slice text, struct error *error);

/* Does nothing if the account has the alias already. */
bool edit_add_alias(struct account_edit *edit, slice alias, struct error *error);
/* Words, each one alias as write_listed_alias() writes it. */
bool edit_add_aliases(struct account_edit *edit, slice aliases, struct error *error);
void write_listed_alias(struct writer *out, slice alias);
bool edit_remove_alias(struct account_edit *edit, slice alias, struct error *error);

/* The realm's or, for a SIM, those of AKA. */
algorithm_set edit_offered_algorithms(const struct account_edit *edit);

/* Fails if no algorithm is offered by the realm, allowed by the account and has a hash. */
bool edit_check_usable(const struct account_edit *edit, struct error *error);

/* For the values of options. */
bool algorithms_check(const char *names, struct error *error);
bool max_calls_check(const char *text, struct error *error);
bool networks_check(const char *text, struct error *error);
bool pbx_user_check(const char *user, struct error *error);
bool alias_check(const char *alias, struct error *error);

#endif
