#include "ctl/user/change.h"

#include <unistd.h>

#include "ctl/arguments.h"
#include "ctl/calls.h"
#include "ctl/output.h"
#include "ctl/secret.h"
#include "ctl/user/account_name.h"
#include "ctl/user/account_secret.h"

struct change {
    const struct call *call;
    const struct config *config;
    struct account_db *db;
    struct account_edit edit;
    struct secret secret;
    struct secret pbx_password;
};

typedef bool change_step(struct change *change, struct error *error);

static bool check_pbx_user(const struct call *call, struct error *error)
{
    return !call_has(call, OPTION_PBX_USER) || call_has(call, OPTION_PBX_PASSWORD_STDIN) ||
           fail(error, "--pbx-user needs --pbx-password-stdin, since the hash covers both");
}

bool user_check_secret_source(const struct call *call, struct error *error)
{
    if (!check_pbx_user(call, error))
        return false;
    return call_has(call, OPTION_PASSWORD_STDIN) || call_has(call, OPTION_HASH_STDIN) ||
           call_has(call, OPTION_AKA_STDIN) || isatty(STDIN_FILENO) ||
           fail(error, "there is no terminal to ask for the password on; use --password-stdin");
}

bool user_check_set(const struct call *call, struct error *error)
{
    if (!check_pbx_user(call, error))
        return false;
    return (call->options & ~COMMON_OPTIONS) != 0 || fail(error, "no option says what to change");
}

static bool start_new(struct change *change, struct error *error)
{
    const char *text = change->call->operand;
    struct account *existing;
    slice name;
    const struct realm *realm = account_name_split(change->config, text, &name, error);

    if (realm == NULL || !edit_new(&change->edit, realm, name, error))
        return false;
    enum db_result result = account_db_get(change->db, realm->name.ptr, name, &existing, error);
    if (result == DB_DONE)
        return fail(error, "the account %s exists already", text);
    return result == DB_REFUSED;
}

static struct account *find_account(struct change *change, struct error *error)
{
    return account_find(change->db, change->config, change->call->operand, error);
}

static bool start_existing(struct change *change, struct error *error)
{
    const struct account *stored = find_account(change, error);

    if (stored == NULL)
        return false;
    const struct realm *realm = realm_lookup(change->config, stored->realm, error);
    if (realm == NULL)
        return false;
    edit_copy(&change->edit, realm, stored);
    return true;
}

static bool read_secret(struct change *change, struct error *error)
{
    if (call_has(change->call, OPTION_HASH_STDIN))
        return secret_read_lines(&change->secret, "Hashes, one a line, then Ctrl-D: ", error);
    if (call_has(change->call, OPTION_AKA_STDIN))
        return secret_read_lines(&change->secret, "k=HEX opc=HEX, then Ctrl-D: ", error);
    return secret_read_password(&change->secret, error);
}

static slice pbx_realm(const struct change *change)
{
    return realm_pbx(change->config, change->edit.realm)->realm;
}

static bool check_pbx_realm(const struct change *change, struct error *error)
{
    return !call_has(change->call, OPTION_PBX_PASSWORD_STDIN) || pbx_realm(change).len > 0 ||
           fail(error,
                "the config has no pbx.realm for %s; set it to the realm of the PBX's "
                "challenges, such as \"asterisk\"",
                change->edit.realm->name.ptr);
}

static bool read_pbx_password(struct change *change, struct secret *first, struct error *error)
{
    return !call_has(change->call, OPTION_PBX_PASSWORD_STDIN) ||
           secret_read_pbx_password(&change->pbx_password, first, error);
}

static bool ask_for_new(struct change *change, struct error *error)
{
    return start_new(change, error) && check_pbx_realm(change, error) &&
           read_secret(change, error) && read_pbx_password(change, &change->secret, error);
}

static bool ask_for_settings(struct change *change, struct error *error)
{
    return start_existing(change, error) && check_pbx_realm(change, error) &&
           read_pbx_password(change, NULL, error);
}

static bool ask_for_secret(struct change *change, struct error *error)
{
    return start_existing(change, error) && read_secret(change, error);
}

static bool apply_pbx_login(struct change *change, struct error *error)
{
    const char *user = call_value(change->call, OPTION_PBX_USER);

    if (call_has(change->call, OPTION_REMOVE_PBX_LOGIN))
        account_clear_pbx_login(&change->edit.account);
    if (!call_has(change->call, OPTION_PBX_PASSWORD_STDIN))
        return true;
    struct sipauth_hasher *hasher = sipauth_hasher_new();
    if (hasher == NULL)
        return fail(error, "out of memory");
    bool applied = edit_set_pbx_password(
        &change->edit, hasher, sipauth_text(user != NULL ? user : change->edit.name),
        pbx_realm(change), secret_text(&change->pbx_password), error);
    sipauth_hasher_free(hasher);
    return applied;
}

static bool apply_secret(struct change *change, struct error *error)
{
    slice secret = secret_text(&change->secret);
    const char *scheme = call_value(change->call, OPTION_SCHEME);
    struct sipauth_hasher *hasher = sipauth_hasher_new();
    struct sim_text sim;
    bool applied;

    if (hasher == NULL)
        return fail(error, "out of memory");
    if (call_has(change->call, OPTION_HASH_STDIN))
        applied = edit_set_hashes(&change->edit, hasher, secret, error);
    else if (call_has(change->call, OPTION_AKA_STDIN))
        applied =
            sim_split(secret, &sim, error) && edit_set_sim(&change->edit, hasher, &sim, error);
    else
        applied = edit_set_scheme_password(
            &change->edit, hasher,
            scheme == NULL ? SIPAUTH_SCHEME_PLAIN : sipauth_scheme_find(sipauth_text(scheme)),
            secret, error);
    sipauth_hasher_free(hasher);
    return applied;
}

static bool apply_option(struct change *change, enum option_id id,
                         bool (*apply)(struct account_edit *, slice, struct error *),
                         struct error *error)
{
    size_t position = 0;
    const char *value;

    while ((value = call_next_value(change->call, id, &position)) != NULL) {
        if (!apply(&change->edit, sipauth_text(value), error))
            return false;
    }
    return true;
}

static bool apply_settings(struct change *change, struct error *error)
{
    return apply_option(change, OPTION_ALGORITHMS, edit_set_algorithms, error) &&
           apply_option(change, OPTION_MAX_CALLS, edit_set_max_calls, error) &&
           apply_option(change, OPTION_NETWORKS, edit_set_networks, error) &&
           apply_option(change, OPTION_REMOVE_ALIAS, edit_remove_alias, error) &&
           apply_option(change, OPTION_ALIAS, edit_add_alias, error) &&
           apply_pbx_login(change, error);
}

static bool put(struct change *change, const struct account *account, struct error *error)
{
    return account_db_put(change->db, account, error) == DB_DONE;
}

static bool add_account(struct change *change, struct error *error)
{
    return start_new(change, error) && apply_secret(change, error) &&
           apply_settings(change, error) && edit_check_usable(&change->edit, error) &&
           put(change, &change->edit.account, error);
}

/* An account that a new realm policy has shut out can still lose or gain aliases. */
static bool set_settings(struct change *change, struct error *error)
{
    return start_existing(change, error) && apply_settings(change, error) &&
           (!call_has(change->call, OPTION_ALGORITHMS) ||
            edit_check_usable(&change->edit, error)) &&
           put(change, &change->edit.account, error);
}

static bool set_secret(struct change *change, struct error *error)
{
    return start_existing(change, error) && apply_secret(change, error) &&
           edit_check_usable(&change->edit, error) && put(change, &change->edit.account, error);
}

static bool void_bindings(struct change *change, struct error *error)
{
    struct account *account = find_account(change, error);

    if (account == NULL)
        return false;
    if (!account_new_epoch(account))
        return fail(error, "OpenSSL has no random numbers");
    return put(change, account, error);
}

static bool disable_account(struct change *change, struct error *error)
{
    struct account *account = find_account(change, error);

    if (account == NULL)
        return false;
    if (!account_new_epoch(account))
        return fail(error, "OpenSSL has no random numbers");
    account->disabled = true;
    account->is_locked_by_origin = false;
    return put(change, account, error);
}

static bool enable_account(struct change *change, struct error *error)
{
    if (!start_existing(change, error))
        return false;
    change->edit.account.disabled = false;
    return put(change, &change->edit.account, error);
}

static bool unpin_account(struct change *change, struct error *error)
{
    struct account *account = find_account(change, error);

    if (account == NULL)
        return false;
    account->pinned = SIPAUTH_UNKNOWN_ALGORITHM;
    return put(change, account, error);
}

static bool remove_account(struct change *change, struct error *error)
{
    const struct account *account = find_account(change, error);
    char realm[REALM_NAME_MAX + 1];
    char name[USER_NAME_MAX + 1];

    if (account == NULL)
        return false;
    /* Removing reads the account again, over these strings. */
    slice_to_string(sipauth_text(account->realm), realm, sizeof(realm));
    slice_to_string(sipauth_text(account->name), name, sizeof(name));
    return account_db_remove(change->db, realm, name, error) == DB_DONE;
}

/*
 * A change that needs a secret has an `ask`, which first makes sure that nobody types a password
 * for a wrong name. The lock is taken only after the typing, so `transact` must look at the account
 * again.
 */
static bool run_change(const struct call *call, const struct config *config, change_step *ask,
                       change_step *transact, struct error *error)
{
    struct change change = {.call = call, .config = config};

    change.db = accounts_open(config, error);
    if (change.db == NULL)
        return false;
    bool done = (ask == NULL || ask(&change, error)) && accounts_begin(change.db, error) &&
                transact(&change, error) && accounts_commit(change.db, error);
    secret_wipe(&change.secret);
    secret_wipe(&change.pbx_password);
    edit_wipe(&change.edit);
    accounts_close(change.db);
    return done;
}

bool user_add(const struct call *call, const struct config *config, struct error *error)
{
    return run_change(call, config, ask_for_new, add_account, error);
}

bool user_set(const struct call *call, const struct config *config, struct error *error)
{
    return run_change(call, config, ask_for_settings, set_settings, error);
}

bool user_passwd(const struct call *call, const struct config *config, struct error *error)
{
    if (!run_change(call, config, ask_for_secret, set_secret, error))
        return false;
    print_note("calls and registrations made with the old password go on; if it was stolen, end "
               "them with sipauthctl user kick");
    return true;
}

bool user_kick(const struct call *call, const struct config *config, struct error *error)
{
    slice name;
    const struct realm *realm = account_name_split(config, call->operand, &name, error);

    if (realm == NULL || !run_change(call, config, NULL, void_bindings, error))
        return false;
    print_note(
        "whoever has the password can come back, until sipauthctl user passwd or user disable");
    return calls_kick(config, realm->name, name, error) ||
           fail(error, "the registrations are ended, but calls could not be ended: %s",
                error->text);
}

bool user_disable(const struct call *call, const struct config *config, struct error *error)
{
    return run_change(call, config, NULL, disable_account, error);
}

bool user_enable(const struct call *call, const struct config *config, struct error *error)
{
    return run_change(call, config, NULL, enable_account, error);
}

bool user_unpin(const struct call *call, const struct config *config, struct error *error)
{
    return run_change(call, config, NULL, unpin_account, error);
}

bool user_remove(const struct call *call, const struct config *config, struct error *error)
{
    return run_change(call, config, NULL, remove_account, error);
}
