#include "store/account.h"

#include <openssl/crypto.h>
#include <stdio.h>

#include "base/random.h"
#include "base/table.h"
#include "digest/mistakes.h"
#include "text/encoding.h"

static const size_t HA1_OFFSETS[HASH_COUNT] = {0, 16, 16 + 32};

const char *user_name_problem(slice name)
{
    if (name.len == 0)
        return "is empty";
    if (name.len > USER_NAME_MAX)
        return "is longer than 128 bytes";
    if (!utf8_is_printable(name))
        return "has a control character or is not UTF-8";
    if (slice_trim(name).len != name.len)
        return "starts or ends with a space";
    if (slice_contains(name, ':'))
        return "has a colon, which digest uses as its separator";
    return NULL;
}

enum name_form login_split(slice *login, slice realm)
{
    if (login->len <= realm.len + 1)
        return NAME_PLAIN;
    size_t at = login->len - realm.len - 1;
    if (login->ptr[at] != '@' || !slice_equal(slice_skip(*login, at + 1), realm))
        return NAME_PLAIN;
    login->len = at;
    return NAME_WITH_REALM;
}

void write_login(struct writer *out, const struct account *account, enum name_form form)
{
    write_string(out, account->name);
    if (form == NAME_WITH_REALM) {
        write_char(out, '@');
        write_string(out, account->realm);
    }
}

static uint8_t stored_bit(enum name_form form, enum sipauth_hash hash)
{
    return (uint8_t)(1U << (form * HASH_COUNT + hash));
}

const uint8_t *account_ha1(const struct account *account, enum name_form form,
                           enum sipauth_hash hash)
{
    if ((account->stored & stored_bit(form, hash)) == 0)
        return NULL;
    return &account->ha1[form][HA1_OFFSETS[hash]];
}

void account_set_ha1(struct account *account, enum name_form form, enum sipauth_hash hash,
                     const uint8_t *ha1)
{
    memcpy(&account->ha1[form][HA1_OFFSETS[hash]], ha1, sipauth_hash_size(hash));
    account->stored |= stored_bit(form, hash);
}

void account_clear_secrets(struct account *account)
{
    OPENSSL_cleanse(account->ha1, sizeof(account->ha1));
    OPENSSL_cleanse(account->cut_ha1, sizeof(account->cut_ha1));
    account->has_cut_ha1 = false;
    account->stored = 0;
    account->has_sim = false;
    account->scheme = SIPAUTH_SCHEME_PLAIN;
    account->scheme_param = NULL;
}

bool account_set_password(struct account *account, struct sipauth_hasher *hasher, slice password)
{
    char space[USER_NAME_MAX + 1 + REALM_NAME_MAX];
    uint8_t ha1[SIPAUTH_HASH_MAX];
    bool hashed = true;

    account_clear_secrets(account);
    for (enum name_form form = NAME_PLAIN; form < NAME_FORMS; form++) {
        struct writer login = WRITER_ON(space);

        write_login(&login, account, form);
        for (enum sipauth_hash hash = 0; hashed && (size_t)hash < HASH_COUNT; hash++) {
            hashed = !login.overflowed && sipauth_ha1(hasher, hash, writer_text(&login),
                                                      sipauth_text(account->realm), password, ha1);
            if (hashed)
                account_set_ha1(account, form, hash, ha1);
        }
    }
    OPENSSL_cleanse(ha1, sizeof(ha1));
    account->has_cut_ha1 =
        hashed && cut_sha512_ha1(hasher, sipauth_text(account->name), sipauth_text(account->realm),
                                 password, account->cut_ha1);
    return account->has_cut_ha1;
}

uint32_t account_secret_hash(const struct account *account)
{
    uint32_t hash = 0;

    if (account->has_sim)
        return table_hash_bytes(
            SLICE(""), (slice){(const char *)&account->sim.keys, sizeof(account->sim.keys)});
    for (enum name_form form = 0; form < NAME_FORMS; form++) {
        for (enum sipauth_hash each = 0; (size_t)each < HASH_COUNT; each++) {
            const char *ha1 = (const char *)account_ha1(account, form, each);

            if (ha1 != NULL)
                hash ^= table_hash_bytes(SLICE(""), (slice){ha1, sipauth_hash_size(each)});
        }
    }
    return hash;
}

bool account_new_epoch(struct account *account)
{
    if (!random_system(&account->epoch, sizeof(account->epoch)))
        return false;
    account->epoch &= INT64_MAX; /* SQLite's integers are signed */
    return true;
}

bool account_allows(const struct account *account, enum sipauth_algorithm algorithm)
{
    if (algorithm_is_aka(algorithm) != account->has_sim)
        return false;
    if (account->algorithms == 0)
        return !account->has_sim || algorithm == SIPAUTH_AKAV1_MD5;
    return (account->algorithms & algorithm_bit(algorithm)) != 0;
}

algorithm_set account_usable_algorithms(const struct account *account, enum name_form form)
{
    algorithm_set usable = 0;

    for (enum sipauth_algorithm each = SIPAUTH_MD5; (size_t)each < ALGORITHM_COUNT; each++) {
        if (account_allows(account, each) &&
            (account->has_sim || account_ha1(account, form, sipauth_algorithm_hash(each)) != NULL))
            usable |= algorithm_bit(each);
    }
    return usable;
}

bool account_owns(const struct account *account, slice user)
{
    slice aliases = sipauth_text(account->aliases);

    while (aliases.len > 0) {
        if (slice_equal(slice_split(&aliases, '\n'), user))
            return true;
    }
    return slice_equal(sipauth_text(account->name), user);
}

bool account_admits(const struct account *account, const struct address *source)
{
    slice rest = sipauth_text(account->networks);
    struct network network;

    while (rest.len > 0) {
        if (network_parse(slice_split(&rest, ','), &network) &&
            networks_contain(&network, 1, source))
            return true;
    }
    return account->networks == NULL;
}

bool algorithms_parse(slice names, algorithm_set *set, slice *unknown)
{
    *set = 0;
    while (names.len > 0) {
        *unknown = slice_trim(slice_split(&names, ','));
        enum sipauth_algorithm algorithm = sipauth_algorithm_find(*unknown);
        if (algorithm == SIPAUTH_UNKNOWN_ALGORITHM)
            return false;
        *set |= algorithm_bit(algorithm);
    }
    return true;
}

void write_algorithms(struct writer *out, algorithm_set set)
{
    const char *separator = "";

    for (enum sipauth_algorithm each = SIPAUTH_MD5; (size_t)each < ALGORITHM_COUNT; each++) {
        if ((set & algorithm_bit(each)) == 0)
            continue;
        write_string(out, separator);
        write_string(out, sipauth_algorithm_name(each));
        separator = ",";
    }
}

slice account_pin_name(const struct account *account)
{
    return account->pinned != 0 ? algorithm_name(account->pinned) : SLICE_ABSENT;
}

bool account_pbx_login(const struct account *account, struct pbx_login *login)
{
    if (account->pbx_login == NULL)
        return false;
    login->realm = sipauth_text(account->pbx_login);
    login->user = slice_split(&login->realm, '\n');
    login->ha1 = account->pbx_ha1;
    return true;
}

bool account_set_pbx_login(struct account *account, char space[PBX_LOGIN_SIZE], slice user,
                           slice realm, slice ha1)
{
    if (user_name_problem(user) != NULL || realm.len == 0 || realm.len > REALM_NAME_MAX ||
        !utf8_is_printable(realm) || ha1.len != sizeof(account->pbx_ha1))
        return false;
    snprintf(space, PBX_LOGIN_SIZE, "%.*s\n%.*s", (int)user.len, user.ptr, (int)realm.len,
             realm.ptr);
    account->pbx_login = space;
    memcpy(account->pbx_ha1, ha1.ptr, ha1.len);
    return true;
}

void account_clear_pbx_login(struct account *account)
{
    account->pbx_login = NULL;
    OPENSSL_cleanse(account->pbx_ha1, sizeof(account->pbx_ha1));
}
