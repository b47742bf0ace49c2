#include "digest/mistakes.h"

#include "digest/formula.h"
#include "digest/hasher.h"

bool cut_sha512_ha1(struct sipauth_hasher *hasher, slice username, slice realm, slice password,
                    uint8_t ha1[SIPAUTH_HASH_MAX])
{
    const slice a1[] = {username, realm, password};

    return hash_fields(hasher, HASH_CUT_SHA512, a1, COUNT_OF(a1), ha1);
}

const char *digest_mistake(struct sipauth_hasher *hasher,
                           const struct sipauth_credentials *credentials, const uint8_t *ha1,
                           const uint8_t *cut_ha1, slice method, slice body)
{
    const struct formula right = formula_of(credentials, credentials->qop);
    const enum sipauth_hash hash = right.hash;
    const bool session = right.is_session;
    const bool has_qop = right.qop.ptr != NULL;
    const char *const list = "it hashed the whole qop list, and not the one that it chose";
    const struct {
        bool applies;
        struct formula formula;
        const char *text;
    } mistakes[] = {
        {has_qop,
         {hash, session, right.covers_body,
          right.covers_body ? SLICE("\"auth-int\"") : SLICE("\"auth\"")},
         "it hashed the quotes around qop"},
        {has_qop, {hash, session, right.covers_body, SLICE("auth,auth-int")}, list},
        {has_qop, {hash, session, right.covers_body, SLICE("\"auth,auth-int\"")}, list},
        {has_qop,
         {hash, session, false, SLICE_ABSENT},
         "it names a qop, but used the formula without one"},
        {has_qop,
         {hash, session, !right.covers_body, right.qop},
         "it names one qop, but used the other's formula"},
        {has_qop,
         {hash, session, !right.covers_body,
          qop_name(right.covers_body ? SIPAUTH_QOP_AUTH : SIPAUTH_QOP_AUTH_INT)},
         "it names one qop, but used the other's formula"},
        {session,
         {hash, false, right.covers_body, right.qop},
         "it names a -sess algorithm, but ignored -sess"},
        {hash == SIPAUTH_HASH_SHA512_256,
         {HASH_CUT_SHA512, session, right.covers_body, right.qop},
         "it used SHA-512 cut short, and not SHA-512/256"},
    };
    const char *found = NULL;

    for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
        const struct formula *formula = &mistakes[i].formula;

        if (mistakes[i].applies &&
            formula_matches(hasher, formula, credentials, formula->hash == hash ? ha1 : cut_ha1,
                            method, body) == SIPAUTH_MATCH)
            found = mistakes[i].text;
    }
    return found;
}
