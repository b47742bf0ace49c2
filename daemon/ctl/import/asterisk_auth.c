#include "ctl/import/asterisk_auth.h"

#include <openssl/crypto.h>

#include "ctl/import/asterisk_acl.h"

enum { LIST_MAX = 1024 }; /* for an account's hashes, and for its algorithms */

static bool has_value(const struct asterisk_section *section, enum asterisk_key key, slice value)
{
    return slice_equal_nocase(asterisk_value(section, key), value);
}

/* The last value for each algorithm counts, so that a section can override its template. */
static bool write_hashes(struct writer *out, const struct asterisk_section *auth,
                         struct error *error)
{
    slice latest[HASH_COUNT] = {0};
    slice digits;

    for (const struct asterisk_setting *each = auth->settings; each != NULL; each = each->next) {
        slice rest = each->value;

        while ((each->key == KEY_MD5_CRED || each->key == KEY_PASSWORD_DIGEST) &&
               asterisk_next_name(&rest, &digits)) {
            slice name = slice_contains(digits, ':') ? slice_split(&digits, ':') : SLICE("MD5");
            enum sipauth_hash hash;
            if (!hash_by_name(slice_trim(name), &hash))
                return fail(error, "password_digest takes MD5:HEX, SHA-256:HEX or SHA-512-256:HEX");
            latest[hash] = slice_trim(digits);
        }
    }
    for (enum sipauth_hash hash = 0; (size_t)hash < HASH_COUNT; hash++) {
        if (latest[hash].ptr == NULL)
            continue;
        write_string(out, hash_name(hash));
        write_char(out, ':');
        write_slice(out, latest[hash]);
        write_char(out, ' ');
    }
    return !out->overflowed || fail(error, "a hash is too long");
}

/* Which of the two Asterisk uses depends on its version, so they must agree in its realm. */
static bool check_password(const struct pbx *pbx, const struct import_entry *entry,
                           struct error *error)
{
    struct account_edit given = {0};
    struct account made = {.realm = entry->hash_realm.ptr, .name = entry->name.ptr};
    bool agrees = edit_add_hashes(&given, NAME_PLAIN, entry->hashes, error) &&
                  (account_set_password(&made, pbx->hasher, entry->password) ||
                   fail(error, "OpenSSL cannot hash the password"));

    for (enum sipauth_hash hash = 0; agrees && (size_t)hash < HASH_COUNT; hash++) {
        const uint8_t *ha1 = account_ha1(&given.account, NAME_PLAIN, hash);

        agrees = ha1 == NULL ||
                 CRYPTO_memcmp(ha1, account_ha1(&made, NAME_PLAIN, hash),
                               sipauth_hash_size(hash)) == 0 ||
                 fail(error, "its hash is not that of its password; remove the one that the "
                             "phone does not have");
    }
    edit_wipe(&given);
    account_clear_secrets(&made);
    return agrees;
}

static bool read_secret(const struct pbx *pbx, const struct asterisk_section *auth,
                        struct import_entry *entry, struct writer *hashes, struct error *error)
{
    entry->hash_realm = has_value(auth, KEY_REALM, SLICE("*"))
                            ? pbx->pjsip_realm
                            : asterisk_value_or(auth, KEY_REALM, pbx->pjsip_realm);
    if (!write_hashes(hashes, auth, error))
        return false;
    entry->hashes = writer_text(hashes);
    if (!has_value(auth, KEY_AUTH_TYPE, SLICE("md5")))
        entry->password = asterisk_value(auth, KEY_PASSWORD);
    if (entry->password.len == 0)
        return entry->hashes.len > 0 || fail(error, "auth_type=md5 needs md5_cred");
    return entry->hashes.len == 0 || check_password(pbx, entry, error);
}

static bool read_algorithms(const struct pbx *pbx, const struct asterisk_section *auth,
                            struct import_entry *entry, struct writer *list, struct error *error)
{
    for (const struct asterisk_setting *each = auth->settings; each != NULL; each = each->next) {
        if (each->key == KEY_SUPPORTED_ALGORITHMS_UAS && each->value.len > 0) {
            write_slice(list, list->len > 0 ? SLICE(",") : SLICE(""));
            write_slice(list, each->value);
        }
    }
    entry->algorithms = list->len > 0 ? writer_text(list) : pbx->pjsip_algorithms;
    return !list->overflowed || fail(error, "supported_algorithms_uas is too long");
}

static bool read_aliases(const struct asterisk_section *auth, struct import_entry *entry,
                         struct writer *list, struct error *error)
{
    for (const struct asterisk_setting *each = auth->endpoints; each != NULL; each = each->next) {
        write_listed_alias(list, each->value);
        write_char(list, ' ');
    }
    entry->aliases = writer_text(list);
    return !list->overflowed || fail(error, "an account can have at most %d aliases", ALIASES_MAX);
}

bool asterisk_take_auth(struct pbx *pbx, const struct asterisk_section *auth, struct error *error)
{
    char hashes[LIST_MAX];
    char algorithms[LIST_MAX];
    char aliases[3 * ALIASES_TEXT_MAX];
    struct import_entry entry = {auth->place, .name = asterisk_value(auth, KEY_USERNAME)};
    bool is_sound = (entry.name.len > 0 || fail(error, "the auth section has no username")) &&
                    (asterisk_object_among(auth->namesake, auth->name, SLICE("auth")) == NULL ||
                     fail(error, "a later auth section has the same name")) &&
                    read_secret(pbx, auth, &entry, &WRITER_ON(hashes), error) &&
                    read_algorithms(pbx, auth, &entry, &WRITER_ON(algorithms), error) &&
                    read_aliases(auth, &entry, &WRITER_ON(aliases), error);
    bool goes_on = is_sound ? asterisk_take_with_acl(pbx, auth, entry, error)
                            : import_reject(pbx->source, &entry, error);

    OPENSSL_cleanse(hashes, sizeof(hashes));
    return goes_on;
}

bool asterisk_take_peer(struct pbx *pbx, const struct asterisk_section *peer, struct error *error)
{
    char space[LIST_MAX];
    struct writer hash = WRITER_ON(space);
    slice digits = asterisk_value(peer, KEY_MD5SECRET);
    struct import_entry entry = {peer->place, peer->name, .hash_realm = pbx->sip_realm};

    if (digits.len > 0) {
        write_literal(&hash, "MD5:");
        write_slice(&hash, digits);
        entry.hashes = writer_text(&hash);
    } else {
        entry.password = asterisk_value(peer, KEY_SECRET);
    }
    bool goes_on = asterisk_take_with_acl(pbx, peer, entry, error);
    OPENSSL_cleanse(space, sizeof(space));
    return goes_on;
}
