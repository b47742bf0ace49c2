#include "ctl/import/import.h"

#include <limits.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <unistd.h>

#include "ctl/arguments.h"
#include "ctl/import/entry.h"
#include "ctl/import/formats.h"
#include "ctl/import/hints.h"
#include "ctl/import/seen_names.h"
#include "ctl/import/summary.h"
#include "ctl/owner.h"
#include "ctl/user/account_name.h"

struct import {
    const struct config *config;
    const struct realm *chosen_realm; /* may be NULL */
    bool updates;
    bool syncs;
    bool skips_invalid;
    bool has_nameless_fault; /* so nobody can say which accounts have left the file */
    uint32_t origin;
    struct account_db *db;
    struct sipauth_hasher *hasher;
    struct seen_names seen;
    struct seen_names locked; /* entries that were passed over */
    struct account_edit edit;
    struct summary summary;
};

bool import_check(const struct call *call, struct error *error)
{
    if (call_has(call, OPTION_SYNC) && !call_has(call, OPTION_SOURCE) &&
        strcmp(call->operand, "-") == 0)
        return fail(error, "--sync of standard input needs --source NAME");
    return hints_read(call, &(struct import_hints){0}, error);
}

/* Returns the account's realm if the entry names one soundly, and otherwise NULL. */
static const struct realm *identify(const struct import *import, const struct import_entry *entry,
                                    struct error *error)
{
    const char *problem = user_name_problem(entry->name);

    if (problem == NULL)
        return entry_realm(entry, import->config, import->chosen_realm, error);
    error_set(error, "the name %s", problem);
    return NULL;
}

bool import_reject(const struct import_source *source, const struct import_entry *entry,
                   struct error *error)
{
    struct import *import = source->import;
    struct error unused;

    if (!import->skips_invalid)
        return fail_at(&entry->place, error);
    const struct realm *realm = identify(import, entry, &unused);
    if (realm == NULL ||
        (!seen_names_has(&import->seen, realm, entry->name) &&
         !seen_names_add(&import->seen, realm, entry->name, entry->place.line, &unused)))
        import->has_nameless_fault = true;
    summary_warn(&import->summary, &entry->place, true, error->text);
    summary_note(&import->summary, OUTCOME_INVALID, SLICE(""), SLICE(""));
    return true;
}

static enum db_result store_edit(struct import *import, enum outcome outcome, struct error *error)
{
    const struct account *account = &import->edit.account;
    enum db_result result = DB_DONE;

    if (outcome == OUTCOME_ADDED || outcome == OUTCOME_CHANGED)
        result = account_db_put(import->db, account, error);
    if (result == DB_DONE)
        summary_note(&import->summary, outcome, sipauth_text(account->name),
                     import->edit.realm->name);
    return result;
}

static enum outcome outcome_for(const struct import *import, const struct account *stored)
{
    if (stored == NULL)
        return OUTCOME_ADDED;
    if (accounts_are_alike(&import->edit.account, stored))
        return OUTCOME_UNCHANGED;
    return import->updates ? OUTCOME_CHANGED : OUTCOME_SKIPPED;
}

static bool void_bindings(struct account_edit *edit, struct error *error)
{
    return account_new_epoch(&edit->account) || fail(error, "OpenSSL has no random numbers");
}

static enum db_result merge(struct import *import, const struct import_entry *entry,
                            const struct realm *realm, struct error *error)
{
    struct account_edit *edit = &import->edit;
    slice pbx_realm = realm_pbx(import->config, realm)->realm;
    struct account *stored;

    if (account_db_get(import->db, realm->name.ptr, entry->name, &stored, error) == DB_FAILED)
        return DB_FAILED;
    if (stored != NULL)
        edit_copy(edit, realm, stored);
    else if (edit_new(edit, realm, entry->name, error))
        edit->account.origin = import->origin;
    else
        return DB_FAILED;
    if (edit->account.is_locked_by_origin && edit->account.origin == import->origin)
        edit->account.disabled = edit->account.is_locked_by_origin = false;
    if (!entry_apply(entry, edit, import->hasher, error) ||
        !entry_apply_pbx_login(entry, edit, import->hasher, pbx_realm, error))
        return DB_REFUSED;
    if (stored != NULL && edit->account.disabled && !stored->disabled &&
        !void_bindings(edit, error))
        return DB_FAILED;
    enum outcome outcome = outcome_for(import, stored);
    bool resets_phone = outcome == OUTCOME_CHANGED && pbx_realm.len > 0 &&
                        entry_resets_phone(entry, &edit->account, stored);
    enum db_result result = store_edit(import, outcome, error);
    if (result != DB_DONE || outcome == OUTCOME_SKIPPED)
        return result;
    summary_note_abilities(&import->summary, edit);
    if (pbx_realm.len > 0 && edit->account.pbx_login == NULL)
        import->summary.lacks[entry_pbx_lack(entry, &edit->account)]++;
    if (resets_phone)
        summary_warn(&import->summary, &entry->place, false,
                     "the phone has had a secret of its own, which the PBX's password replaces");
    return DB_DONE;
}

bool import_take(const struct import_source *source, const struct import_entry *entry,
                 struct error *error)
{
    struct import *import = source->import;

    if (entry->lacks_sim_keys && !import->updates)
        return import_pass_over(source, entry, "it is a SIM, and was exported without --sim-keys",
                                error);
    summary_show_progress(&import->summary, false);
    const struct realm *realm = identify(import, entry, error);
    if (realm == NULL ||
        !seen_names_add(&import->seen, realm, entry->name, entry->place.line, error))
        return import_reject(source, entry, error);
    enum db_result result = merge(import, entry, realm, error);
    if (result == DB_DONE && slice_trim(entry->password).len != entry->password.len)
        summary_warn(&import->summary, &entry->place, false,
                     "the password starts or ends with a space, which is kept");
    return result == DB_DONE || (result == DB_REFUSED && import_reject(source, entry, error));
}

bool import_pass_over(const struct import_source *source, const struct import_entry *entry,
                      const char *why, struct error *error)
{
    struct import *import = source->import;
    const struct realm *realm = identify(import, entry, error);

    summary_show_progress(&import->summary, false);
    summary_warn(&import->summary, &entry->place, false, why);
    if (realm == NULL) {
        import->summary.counts[OUTCOME_NO_LOGIN]++;
        return true;
    }
    summary_note(&import->summary, OUTCOME_NO_LOGIN, entry->name, realm->name);
    return seen_names_has(&import->locked, realm, entry->name) ||
           seen_names_add(&import->locked, realm, entry->name, entry->place.line, error);
}

/* One that this source brought, and has locked since, must not keep its old password. */
static bool follow_lock(void *context, const struct realm *realm, slice name, struct error *error)
{
    struct import *import = context;
    struct account *stored;

    if (account_db_get(import->db, realm->name.ptr, name, &stored, error) == DB_FAILED)
        return false;
    if (stored == NULL || stored->disabled || stored->origin != import->origin ||
        seen_names_has(&import->seen, realm, name))
        return true;
    edit_copy(&import->edit, realm, stored);
    import->edit.account.disabled = import->edit.account.is_locked_by_origin = true;
    return void_bindings(&import->edit, error) &&
           store_edit(import, OUTCOME_CHANGED, error) == DB_DONE;
}

static bool has_left(void *context, slice realm_name, slice name)
{
    struct import *import = context;
    const struct realm *realm = realm_by_name(import->config, realm_name);

    /* One file may be imported into several realms, each with a run of its own. */
    if (realm == NULL || (import->chosen_realm != NULL && realm != import->chosen_realm) ||
        seen_names_has(&import->seen, realm, name) || seen_names_has(&import->locked, realm, name))
        return false;
    summary_note(&import->summary, OUTCOME_REMOVED, name, realm_name);
    return true;
}

static bool finish(struct import *import, const char *file, struct error *error)
{
    const size_t *counts = import->summary.counts;

    /* A dump that failed leaves a file without accounts, which must not empty the store. */
    if (import->syncs &&
        counts[OUTCOME_ADDED] + counts[OUTCOME_CHANGED] + counts[OUTCOME_UNCHANGED] == 0)
        return fail(error, "%s has no usable account, and --sync would remove them all", file);
    if (import->updates && import->origin != 0 &&
        !seen_names_visit(&import->locked, follow_lock, import, error))
        return false;
    if (import->syncs && import->has_nameless_fault)
        summary_warn(&import->summary, &(struct place){file, 0}, true,
                     "nothing is removed, since an invalid entry has no readable name");
    else if (import->syncs &&
             !account_db_remove_from(import->db, import->origin, has_left, import, error))
        return false;
    return import->summary.is_dry_run || accounts_commit(import->db, error);
}

/* The same file is the same source, from whichever directory it is named. */
static bool find_origin(struct import *import, const struct call *call, struct error *error)
{
    const char *name = call_value(call, OPTION_SOURCE);
    char path[PATH_MAX];
    uint8_t hash[EVP_MAX_MD_SIZE];

    if (name == NULL && strcmp(call->operand, "-") != 0) {
        owner_leave();
        name = realpath(call->operand, path);
        owner_resume();
    }
    if (name == NULL)
        return !import->syncs || fail(error, "--sync of a pipe needs --source NAME");
    if (EVP_Digest(name, strlen(name), hash, NULL, EVP_sha256(), NULL) != 1)
        return fail(error, "OpenSSL cannot hash");
    import->origin = (uint32_t)big_endian_at(hash, sizeof(import->origin));
    return true;
}

static bool import_open(struct import *import, const struct call *call, struct error *error)
{
    const char *realm = call_value(call, OPTION_REALM);

    if (realm != NULL &&
        (import->chosen_realm = realm_lookup(import->config, realm, error)) == NULL)
        return false;
    import->hasher = sipauth_hasher_new();
    if (import->hasher == NULL || !seen_names_init(&import->seen) ||
        !seen_names_init(&import->locked))
        return fail(error, "out of memory");
    import->db = accounts_open(import->config, error);
    return import->db != NULL && accounts_begin(import->db, error) &&
           find_origin(import, call, error);
}

static void import_close(struct import *import)
{
    edit_wipe(&import->edit);
    accounts_close(import->db);
    seen_names_release(&import->seen);
    seen_names_release(&import->locked);
    sipauth_hasher_free(import->hasher);
}

/* A dry run does all but commit, so it finds the same conflicts as a real one. */
bool import_accounts(const struct call *call, const struct config *config, struct error *error)
{
    struct import import = {
        .config = config,
        .updates = call_has(call, OPTION_UPDATE) || call_has(call, OPTION_SYNC),
        .syncs = call_has(call, OPTION_SYNC),
        .skips_invalid = call_has(call, OPTION_SKIP_INVALID),
        .summary = {.is_dry_run = call_has(call, OPTION_DRY_RUN),
                    .as_json = call_has(call, OPTION_JSON)},
    };
    struct import_source source = {.import = &import};

    if (!hints_read(call, &source.hints, error) ||
        !text_source_open(&source.input, call->operand, call_value(call, OPTION_ENCODING), error))
        return false;
    import.summary.input = &source.input;
    const struct import_format *format =
        format_choose(call_value(call, OPTION_FORMAT), &source.input, error);
    bool done = format != NULL && import_open(&import, call, error) &&
                format->read(&source, error) && finish(&import, source.input.name, error);
    summary_show_progress(&import.summary, true);
    import_close(&import);
    close(source.input.fd);
    return done && summary_print(&import.summary, format->name, error);
}
