#include "ctl/import/import.h"

#include <openssl/crypto.h>

#include "base/suggest.h"
#include "ctl/account_name.h"
#include "ctl/account_secret.h"
#include "ctl/arguments.h"
#include "ctl/help.h"
#include "ctl/import/format.h"
#include "ctl/import/seen_names.h"
#include "ctl/json.h"
#include "ctl/output.h"

enum { WARNINGS_MAX = 10 };

/* The first is the default. */
static const struct format {
    const char *name;
    const char *summary;
    format_reader *read;
} FORMATS[] = {
    {"csv", "username,password; optional realm, alias, algorithms, ha1", import_read_csv},
};

struct import {
    const struct config *config;
    const struct realm *default_realm; /* NULL if every entry must name its own */
    struct account_db *db;
    struct sipauth_hasher *hasher;
    struct seen_names seen;
    struct account_edit edit;
    size_t added;
    size_t skipped;
    size_t padded_passwords;
};

static const struct format *find_format(const char *name, struct error *error)
{
    struct suggestion nearest = {.typed = name};

    for (size_t i = 0; i < COUNT_OF(FORMATS); i++) {
        if (name == NULL || slice_equal_nocase(sipauth_text(name), sipauth_text(FORMATS[i].name)))
            return &FORMATS[i];
        suggestion_offer(&nearest, FORMATS[i].name);
    }
    error_set(error, "unknown format %s; did you mean %s?", name, nearest.best);
    return NULL;
}

bool import_format_check(const char *value, struct error *error)
{
    return find_format(value, error) != NULL;
}

void import_print_formats(void)
{
    puts("\nFormats:");
    for (size_t i = 0; i < COUNT_OF(FORMATS); i++)
        help_print_row(FORMATS[i].name, FORMATS[i].summary);
}

static const struct realm *realm_of(const struct import *import, const struct import_entry *entry,
                                    struct error *error)
{
    if (entry->realm.len > 0)
        return realm_lookup_discreetly(import->config, entry->realm, error);
    if (import->default_realm == NULL)
        error_set(error, "the config has several realms; choose one with --realm");
    return import->default_realm;
}

static bool has_hashes_of(const struct account *account, const struct account *other)
{
    for (enum sipauth_hash hash = 0; (size_t)hash < HASH_COUNT; hash++) {
        const uint8_t *own = account_ha1(account, NAME_PLAIN, hash);
        const uint8_t *wanted = account_ha1(other, NAME_PLAIN, hash);

        if (wanted != NULL && CRYPTO_memcmp(own, wanted, sipauth_hash_size(hash)) != 0)
            return false;
    }
    return true;
}

static bool apply_secrets(struct import *import, const struct import_entry *entry,
                          struct error *error)
{
    struct account_edit *edit = &import->edit;

    if (entry->hashes.len == 0)
        return edit_set_password(edit, import->hasher, entry->password, error);
    if (!edit_set_hashes(edit, import->hasher, entry->hashes, error))
        return false;
    if (entry->password.len == 0)
        return true;
    /* If the two disagree, nothing tells which of them the phone has. */
    struct account hashed = edit->account;
    bool applied = edit_set_password(edit, import->hasher, entry->password, error) &&
                   (has_hashes_of(&edit->account, &hashed) ||
                    fail(error, "the hash is not that of this name, realm and password"));
    account_clear_secrets(&hashed);
    return applied;
}

static bool build_account(struct import *import, const struct import_entry *entry,
                          struct error *error)
{
    struct account_edit *edit = &import->edit;
    const struct realm *realm = realm_of(import, entry, error);

    return realm != NULL && edit_new(edit, realm, entry->name, error) &&
           seen_names_add(&import->seen, realm, entry->name, entry->line, error) &&
           apply_secrets(import, entry, error) && edit_add_aliases(edit, entry->aliases, error) &&
           (entry->algorithms.len == 0 || edit_set_algorithms(edit, entry->algorithms, error)) &&
           edit_check_usable(edit, error);
}

static bool store_account(struct import *import, struct error *error)
{
    const struct account *account = &import->edit.account;
    struct account *existing;
    enum db_result result =
        account_db_get(import->db, account->realm, sipauth_text(account->name), &existing, error);

    if (result == DB_DONE) {
        import->skipped++;
        return true;
    }
    if (result == DB_FAILED || account_db_put(import->db, account, error) != DB_DONE)
        return false;
    import->added++;
    return true;
}

static void warn_if_padded(struct import *import, const struct import_entry *entry)
{
    if (slice_trim(entry->password).len == entry->password.len)
        return;
    if (++import->padded_passwords <= WARNINGS_MAX)
        print_warning("%s:%zu: the password starts or ends with a space, which is kept",
                      entry->file, entry->line);
}

static bool import_entry(const struct import_entry *entry, void *context, struct error *error)
{
    struct import *import = context;

    if (!build_account(import, entry, error) || !store_account(import, error))
        return fail(error, "%s:%zu: %s", entry->file, entry->line, error->text);
    warn_if_padded(import, entry);
    return true;
}

static bool import_open(struct import *import, const char *realm, struct error *error)
{
    const struct config *config = import->config;

    if (realm != NULL) {
        import->default_realm = realm_lookup(config, realm, error);
        if (import->default_realm == NULL)
            return false;
    } else if (config->realms.count == 1) {
        import->default_realm = &config->realms.items[0];
    }
    import->hasher = sipauth_hasher_new();
    if (import->hasher == NULL || !seen_names_init(&import->seen))
        return fail(error, "out of memory");
    import->db = account_db_open(config->state_dir.ptr, error);
    return import->db != NULL && account_db_begin(import->db, error);
}

static void import_close(struct import *import)
{
    edit_wipe(&import->edit);
    account_db_close(import->db);
    seen_names_release(&import->seen);
    sipauth_hasher_free(import->hasher);
}

static bool print_summary(const struct import *import, const struct call *call, struct error *error)
{
    bool is_dry_run = call_has(call, OPTION_DRY_RUN);

    if (import->padded_passwords > WARNINGS_MAX)
        print_warning("%zu more passwords start or end with a space",
                      import->padded_passwords - WARNINGS_MAX);
    if (call_has(call, OPTION_JSON))
        return print_json(json_pack("{sI sI sb}", "added", (json_int_t)import->added, "skipped",
                                    (json_int_t)import->skipped, "dry_run", is_dry_run),
                          error);
    printf("%s%zu added, %zu skipped as existing\n", is_dry_run ? "Dry run, nothing changed: " : "",
           import->added, import->skipped);
    return true;
}

/* A dry run does all but commit, so it finds the same conflicts as a real one. */
bool import_accounts(const struct call *call, const struct config *config, struct error *error)
{
    const struct format *format = find_format(call_value(call, OPTION_FORMAT), error);
    struct import import = {.config = config};
    bool done = format != NULL && import_open(&import, call_value(call, OPTION_REALM), error) &&
                format->read(call->operand, import_entry, &import, error) &&
                (call_has(call, OPTION_DRY_RUN) || account_db_commit(import.db, error));

    import_close(&import);
    return done && print_summary(&import, call, error);
}
