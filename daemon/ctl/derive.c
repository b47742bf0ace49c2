#include "ctl/derive.h"

#include <openssl/crypto.h>

#include "ctl/arguments.h"
#include "ctl/json.h"
#include "ctl/secret.h"
#include "ctl/user/account_name.h"
#include "ctl/user/change.h"
#include "digest/scheme.h"

static enum sipauth_scheme given_scheme(const struct call *call)
{
    return sipauth_scheme_find(sipauth_text(call_value(call, OPTION_SCHEME)));
}

static bool check_given_scheme(const struct call *call, struct error *error)
{
    enum sipauth_scheme scheme = given_scheme(call);
    const char *model = scheme_info(scheme)->usual_param;

    if (scheme == SIPAUTH_SCHEME_PLAIN)
        return fail(error, "with the plain scheme, a phone takes the password itself");
    if (scheme_param_is_valid(scheme, sipauth_text(call_value(call, OPTION_PARAM))))
        return true;
    if (model == NULL)
        return fail(error, "%s takes no --param", sipauth_scheme_name(scheme));
    return fail(error, "%s needs a --param of the form %s", sipauth_scheme_name(scheme), model);
}

bool derive_check(const struct call *call, struct error *error)
{
    bool has_scheme = call_has(call, OPTION_SCHEME);

    if (has_scheme == (call->operand != NULL))
        return fail(error, "give either NAME@REALM or --scheme");
    if (!has_scheme && call_has(call, OPTION_PARAM))
        return fail(error, "--param goes with --scheme");
    return (!has_scheme || check_given_scheme(call, error)) &&
           user_check_secret_source(call, error);
}

bool derive_is_standalone(const struct call *call)
{
    return call->operand == NULL;
}

static bool derive_from_input(enum sipauth_scheme scheme, const char *param,
                              struct sipauth_derived *derived, struct error *error)
{
    struct secret password;
    bool is_derived =
        secret_read_known_password(&password, error) &&
        (sipauth_scheme_derive(scheme, sipauth_text(param), secret_text(&password), derived) ||
         fail(error, "%s cannot hash this password", sipauth_scheme_name(scheme)));

    secret_wipe(&password);
    return is_derived;
}

static bool check_against(const struct account *account, const char *a3, struct error *error)
{
    const enum sipauth_hash hash = SIPAUTH_HASH_SHA256;
    const uint8_t *stored = account_ha1(account, NAME_PLAIN, hash);
    struct sipauth_hasher *hasher = sipauth_hasher_new();
    uint8_t ha1[SIPAUTH_HASH_MAX];
    bool hashed =
        hasher != NULL && sipauth_ha1(hasher, hash, sipauth_text(account->name),
                                      sipauth_text(account->realm), sipauth_text(a3), ha1);
    bool matches =
        hashed && stored != NULL && CRYPTO_memcmp(ha1, stored, sipauth_hash_size(hash)) == 0;

    OPENSSL_cleanse(ha1, sizeof(ha1));
    sipauth_hasher_free(hasher);
    if (!hashed)
        return fail(error, "OpenSSL cannot hash the password");
    return matches || fail(error, "the password does not match the stored hash");
}

static bool derive_for(const struct account *account, struct sipauth_derived *derived,
                       struct error *error)
{
    if (account->has_sim)
        return fail(error, "the account has a SIM, and no password");
    if (account->scheme == SIPAUTH_SCHEME_PLAIN)
        return fail(error, "the account has no password scheme: a phone takes the password itself");
    return derive_from_input(account->scheme, account->scheme_param, derived, error) &&
           check_against(account, derived->a3, error);
}

static bool derive_for_name(const char *name, const struct config *config,
                            struct sipauth_derived *derived, struct error *error)
{
    struct account_db *db = accounts_open(config, error);
    const struct account *account = db == NULL ? NULL : account_find(db, config, name, error);
    bool is_derived = account != NULL && derive_for(account, derived, error);

    accounts_close(db);
    return is_derived;
}

static json_t *derived_to_json(const struct sipauth_derived *derived)
{
    const struct field fields[] = {
        {"scheme", json_string(sipauth_scheme_name(derived->scheme))},
        {"param", optional_text_to_json(sipauth_text(derived->param))},
        {"a3", text_to_json(sipauth_text(derived->a3))},
    };

    return fields_to_json(fields, COUNT_OF(fields));
}

bool derive_show(const struct call *call, const struct config *config, struct error *error)
{
    struct sipauth_derived derived;
    bool done = call->operand != NULL
                    ? derive_for_name(call->operand, config, &derived, error)
                    : derive_from_input(given_scheme(call), call_value(call, OPTION_PARAM),
                                        &derived, error);

    if (done && call_has(call, OPTION_JSON))
        done = print_json(derived_to_json(&derived), error);
    else if (done)
        puts(derived.a3);
    OPENSSL_cleanse(&derived, sizeof(derived));
    return done;
}
