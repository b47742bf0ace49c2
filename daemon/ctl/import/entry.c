#include "ctl/import/entry.h"

#include <openssl/crypto.h>

#include "ctl/user/account_name.h"
#include "text/encoding.h"

const struct realm *entry_realm(const struct import_entry *entry, const struct config *config,
                                const struct realm *chosen, struct error *error)
{
    if (entry->realm.len > 0)
        return realm_lookup_discreetly(config, entry->realm, error);
    if (chosen != NULL)
        return chosen;
    const struct realm *realm =
        realm_by_name(config, entry->password.len == 0 ? entry->hash_realm : SLICE_ABSENT);
    if (realm == NULL)
        realm = realm_by_name(config, entry->domain);
    if (realm == NULL)
        realm = realm_by_domain(config, entry->domain);
    if (realm != NULL)
        return realm;
    /* Two domains of the file must not become one without being asked. */
    if (entry->domain.len > 0)
        error_set(error, "its domain is in no realm of the config; add it there, or choose a realm "
                         "with --realm");
    else if (config->realms.count > 1)
        error_set(error, "the config has several realms; choose one with --realm");
    return entry->domain.len == 0 && config->realms.count == 1 ? config->realms.items : NULL;
}

/* Whether `account` has each hash that `other` has. */
static bool has_hashes_of(const struct account *account, const struct account *other)
{
    for (int i = 0; i < NAME_FORMS * HASH_COUNT; i++) {
        enum name_form form = (enum name_form)(i / HASH_COUNT);
        enum sipauth_hash hash = (enum sipauth_hash)(i % HASH_COUNT);
        const uint8_t *own = account_ha1(account, form, hash);
        const uint8_t *wanted = account_ha1(other, form, hash);

        if (wanted != NULL &&
            (own == NULL || CRYPTO_memcmp(own, wanted, sipauth_hash_size(hash)) != 0))
            return false;
    }
    return true;
}

static bool is_for_other_realm(const struct import_entry *entry, const struct account_edit *edit)
{
    return entry->hash_realm.len > 0 && !slice_equal(entry->hash_realm, edit->realm->name);
}

static bool apply_hashes(const struct import_entry *entry, struct account_edit *edit,
                         struct sipauth_hasher *hasher, struct error *error)
{
    if (is_for_other_realm(entry, edit))
        return fail(error,
                    "an H(A1) works only in the realm that it was made for, which is not %s; "
                    "add a realm with the name that the file has, and your domain in its domains. "
                    "In CSV that name is the domain, unless there is a realm column",
                    edit->realm->name.ptr);
    return edit_set_hashes(edit, hasher, entry->hashes, error) &&
           edit_add_hashes(edit, NAME_WITH_REALM, entry->hashes_at_realm, error) &&
           (entry->scheme.len == 0 ||
            edit_name_scheme(edit, entry->scheme, entry->scheme_param, error));
}

/* If the two disagree, nothing tells which of them the phone has. */
static bool apply_password_and_hashes(const struct import_entry *entry, struct account_edit *edit,
                                      struct sipauth_hasher *hasher, struct error *error)
{
    if (!edit_set_hashes(edit, hasher, entry->hashes, error))
        return false;
    struct account hashed = edit->account;
    bool applied = edit_set_password(edit, hasher, entry->password, error) &&
                   (has_hashes_of(&edit->account, &hashed) ||
                    fail(error, "the hash is not that of this name, realm and password"));
    OPENSSL_cleanse(&hashed, sizeof(hashed));
    return applied;
}

static bool apply_sim(const struct import_entry *entry, struct account_edit *edit,
                      struct sipauth_hasher *hasher, struct error *error)
{
    bool had_sim = edit->account.has_sim;
    uint64_t old_sqn = had_sim ? edit->account.sim.sqn : 0;
    uint16_t old_amf = had_sim ? edit->account.sim.amf : 0;

    if (entry->password.len > 0 || entry->hashes.len > 0)
        return fail(error, "it has both a SIM's keys and a password");
    if (!edit_set_sim(edit, hasher, &entry->sim, error))
        return false;
    if (edit->account.sim.sqn < old_sqn)
        edit->account.sim.sqn = old_sqn;
    if (had_sim && entry->sim.amf.ptr == NULL)
        edit->account.sim.amf = old_amf;
    return true;
}

static bool apply_secret(const struct import_entry *entry, struct account_edit *edit,
                         struct sipauth_hasher *hasher, struct error *error)
{
    if (entry->sim.k.ptr != NULL)
        return apply_sim(entry, edit, hasher, error);
    if (entry->lacks_sim_keys)
        return edit->account.has_sim ||
               fail(error, "it is a SIM, and was exported without --sim-keys");
    if (entry->password.len == 0 && entry->hashes.len > 0)
        return apply_hashes(entry, edit, hasher, error);
    if (entry->hashes.len == 0 || is_for_other_realm(entry, edit))
        return edit_set_password(edit, hasher, entry->password, error);
    return apply_password_and_hashes(entry, edit, hasher, error);
}

bool entry_apply(const struct import_entry *entry, struct account_edit *edit,
                 struct sipauth_hasher *hasher, struct error *error)
{
    if (entry->aliases.ptr != NULL)
        edit->aliases[0] = '\0';
    if (entry->disabled != UNSTATED)
        edit->account.disabled = entry->disabled == STATED_YES;
    if (entry->pinned.len > 0 &&
        (edit->account.pinned = (uint8_t)sipauth_algorithm_find(entry->pinned)) == 0)
        return fail(error, "pinned must be empty, or the name of an algorithm");
    return apply_secret(entry, edit, hasher, error) &&
           edit_add_aliases(edit, entry->aliases, error) &&
           (entry->algorithms.len == 0 || edit_set_algorithms(edit, entry->algorithms, error)) &&
           (entry->max_calls.len == 0 || edit_set_max_calls(edit, entry->max_calls, error)) &&
           (entry->networks.len == 0 || edit_set_networks(edit, entry->networks, error)) &&
           edit_check_usable(edit, error);
}

static bool apply_stated_pbx_login(const struct import_entry *entry, struct account_edit *edit,
                                   struct error *error)
{
    char ha1[sizeof(edit->account.pbx_ha1)];

    if (entry->pbx_ha1.ptr != NULL)
        account_clear_pbx_login(&edit->account);
    if (entry->pbx_ha1.len + entry->pbx_user.len + entry->pbx_realm.len == 0)
        return true;
    bool applied =
        (hex_decode(entry->pbx_ha1, ha1, sizeof(ha1)) ||
         fail(error, "pbx_ha1 must be 32 hex digits")) &&
        edit_set_pbx_ha1(edit, entry->pbx_user, entry->pbx_realm, (slice){ha1, sizeof(ha1)}, error);
    OPENSSL_cleanse(ha1, sizeof(ha1));
    return applied;
}

/* Of the password itself, and for the account's own realm. NULL if it has none. */
static const char *plain_md5(const struct account *account)
{
    if (account->scheme != SIPAUTH_SCHEME_PLAIN)
        return NULL;
    return (const char *)account_ha1(account, NAME_PLAIN, SIPAUTH_HASH_MD5);
}

enum lack entry_pbx_lack(const struct import_entry *entry, const struct account *account)
{
    if (entry->states_pbx_login)
        return LACK_NOT_GIVEN;
    return plain_md5(account) != NULL ? LACK_OTHER_REALM : LACK_NO_MD5;
}

bool entry_apply_pbx_login(const struct import_entry *entry, struct account_edit *edit,
                           struct sipauth_hasher *hasher, slice pbx_realm, struct error *error)
{
    const char *ha1 = plain_md5(&edit->account);

    if (entry->states_pbx_login)
        return apply_stated_pbx_login(entry, edit, error);
    if (pbx_realm.len == 0)
        return true;
    if (entry->password.len > 0)
        return edit_set_pbx_password(edit, hasher, entry->name, pbx_realm, entry->password, error);
    if (ha1 == NULL || !slice_equal(pbx_realm, edit->realm->name))
        return true;
    return edit_set_pbx_ha1(edit, entry->name, pbx_realm,
                            (slice){ha1, sizeof(edit->account.pbx_ha1)}, error);
}

static bool owns_aliases_of(const struct account *account, const struct account *other)
{
    for (slice rest = sipauth_text(other->aliases); rest.len > 0;) {
        if (!account_owns(account, slice_split(&rest, '\n')))
            return false;
    }
    return true;
}

static bool have_same_secret(const struct account *a, const struct account *b)
{
    if (a->has_sim || b->has_sim)
        return a->has_sim && b->has_sim && a->sim.sqn == b->sim.sqn && a->sim.amf == b->sim.amf &&
               CRYPTO_memcmp(&a->sim.keys, &b->sim.keys, sizeof(a->sim.keys)) == 0;
    return a->scheme == b->scheme &&
           slice_equal(sipauth_text(a->scheme_param), sipauth_text(b->scheme_param)) &&
           a->stored == b->stored && has_hashes_of(a, b);
}

static bool have_same_pbx_login(const struct account *a, const struct account *b)
{
    return slice_equal(sipauth_text(a->pbx_login), sipauth_text(b->pbx_login)) &&
           CRYPTO_memcmp(a->pbx_ha1, b->pbx_ha1, sizeof(a->pbx_ha1)) == 0;
}

bool entry_resets_phone(const struct import_entry *entry, const struct account *account,
                        const struct account *stored)
{
    return entry->password.len > 0 && !entry->states_pbx_login && stored->pbx_login != NULL &&
           have_same_pbx_login(account, stored) &&
           (stored->has_sim || !has_hashes_of(account, stored));
}

bool accounts_are_alike(const struct account *a, const struct account *b)
{
    return a->disabled == b->disabled && a->pinned == b->pinned && a->algorithms == b->algorithms &&
           a->has_max_calls == b->has_max_calls && a->max_calls == b->max_calls &&
           slice_equal(sipauth_text(a->networks), sipauth_text(b->networks)) &&
           have_same_secret(a, b) && have_same_pbx_login(a, b) && owns_aliases_of(a, b) &&
           owns_aliases_of(b, a);
}
