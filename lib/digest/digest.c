#include "sipauth/digest.h"

#include <openssl/crypto.h>

#include "digest/formula.h"
#include "digest/hasher.h"
#include "text/encoding.h"

bool sipauth_ha1(struct sipauth_hasher *hasher, enum sipauth_hash hash, slice username, slice realm,
                 slice password, uint8_t ha1[SIPAUTH_HASH_MAX])
{
    const slice a1[] = {username, realm, password};

    return (size_t)hash < HASH_COUNT && hash_fields(hasher, hash, a1, COUNT_OF(a1), ha1);
}

bool sipauth_userhash(struct sipauth_hasher *hasher, enum sipauth_hash hash, slice username,
                      slice realm, uint8_t userhash[SIPAUTH_HASH_MAX])
{
    const slice fields[] = {username, realm};

    return (size_t)hash < HASH_COUNT &&
           hash_fields(hasher, hash, fields, COUNT_OF(fields), userhash);
}

static void to_hex(char hex[SIPAUTH_HEX_MAX], const uint8_t *bytes, enum sipauth_hash hash)
{
    hex_encode(hex, bytes, sipauth_hash_size(hash));
    hex[2 * sipauth_hash_size(hash)] = '\0';
}

/* `hex` may be one of the fields. */
static bool hash_to_hex(struct sipauth_hasher *hasher, enum sipauth_hash hash, const slice *fields,
                        size_t count, char hex[SIPAUTH_HEX_MAX])
{
    uint8_t result[SIPAUTH_HASH_MAX];
    bool hashed = hash_fields(hasher, hash, fields, count, result);

    if (hashed)
        to_hex(hex, result, hash);
    explicit_bzero(result, sizeof(result));
    return hashed;
}

struct formula formula_of(const struct sipauth_credentials *credentials, enum sipauth_qop qop)
{
    slice qop_text = credentials->qop_name.len > 0 ? credentials->qop_name : qop_name(qop);

    return (struct formula){sipauth_algorithm_hash(credentials->algorithm),
                            algorithm_is_session(credentials->algorithm),
                            qop == SIPAUTH_QOP_AUTH_INT,
                            qop == SIPAUTH_QOP_NONE ? SLICE_ABSENT : qop_text};
}

/* RFC 7616 sections 3.4.1 to 3.4.3. */
static bool compute(struct sipauth_hasher *hasher, const struct sipauth_credentials *credentials,
                    const struct formula *formula, const uint8_t *ha1, slice method, slice body,
                    struct sipauth_steps *steps)
{
    enum sipauth_hash hash = formula->hash;
    size_t digits = 2 * sipauth_hash_size(hash);
    slice ha1_hex = {steps->ha1, digits};
    slice ha2_hex = {steps->ha2, digits};
    const slice session[] = {ha1_hex, credentials->nonce, credentials->cnonce};
    const slice a2[] = {method, credentials->uri, {steps->body_hash, digits}};
    const slice without_qop[] = {ha1_hex, credentials->nonce, ha2_hex};
    const slice with_qop[] = {
        ha1_hex, credentials->nonce, credentials->nc, credentials->cnonce, formula->qop, ha2_hex};
    bool covers_body = formula->covers_body;

    if (credentials->algorithm == SIPAUTH_UNKNOWN_ALGORITHM)
        return false;
    to_hex(steps->ha1, ha1, hash);
    steps->body_hash[0] = '\0';
    if (formula->is_session && !hash_to_hex(hasher, hash, session, COUNT_OF(session), steps->ha1))
        return false;
    if (covers_body && !hash_to_hex(hasher, hash, &body, 1, steps->body_hash))
        return false;
    if (!hash_to_hex(hasher, hash, a2, covers_body ? 3 : 2, steps->ha2))
        return false;
    if (formula->qop.ptr == NULL)
        return hash_to_hex(hasher, hash, without_qop, COUNT_OF(without_qop), steps->response);
    return hash_to_hex(hasher, hash, with_qop, COUNT_OF(with_qop), steps->response);
}

bool sipauth_digest(struct sipauth_hasher *hasher, const struct sipauth_credentials *credentials,
                    const uint8_t *ha1, slice method, slice body, struct sipauth_steps *steps)
{
    const struct formula formula = formula_of(credentials, credentials->qop);

    return compute(hasher, credentials, &formula, ha1, method, body, steps);
}

enum sipauth_match formula_matches(struct sipauth_hasher *hasher, const struct formula *formula,
                                   const struct sipauth_credentials *credentials,
                                   const uint8_t *ha1, slice method, slice body)
{
    size_t digits = 2 * sipauth_hash_size(formula->hash);
    enum sipauth_match match = SIPAUTH_CANNOT_HASH;
    struct sipauth_steps steps;
    char given[SIPAUTH_HEX_MAX];

    if (credentials->response.len != digits)
        return SIPAUTH_MISMATCH;
    for (size_t i = 0; i < digits; i++)
        given[i] = ascii_lower(credentials->response.ptr[i]);
    if (compute(hasher, credentials, formula, ha1, method, body, &steps))
        match =
            CRYPTO_memcmp(given, steps.response, digits) == 0 ? SIPAUTH_MATCH : SIPAUTH_MISMATCH;
    explicit_bzero(&steps, sizeof(steps));
    return match;
}

static enum sipauth_match verify_as(struct sipauth_hasher *hasher,
                                    const struct sipauth_credentials *credentials,
                                    enum sipauth_qop qop, const uint8_t *ha1, slice method,
                                    slice body)
{
    const struct formula formula = formula_of(credentials, qop);

    return formula_matches(hasher, &formula, credentials, ha1, method, body);
}

enum sipauth_match sipauth_verify(struct sipauth_hasher *hasher,
                                  struct sipauth_credentials *credentials, const uint8_t *ha1,
                                  slice method, slice body)
{
    /* An unknown qop must not fall back to a formula that leaves nc and cnonce unprotected. */
    if (credentials->qop == SIPAUTH_QOP_NONE && credentials->qop_name.len > 0)
        return SIPAUTH_MISMATCH;
    enum sipauth_match match = verify_as(hasher, credentials, credentials->qop, ha1, method, body);
    if (match != SIPAUTH_MISMATCH || credentials->qop != SIPAUTH_QOP_NONE ||
        credentials->nc.len == 0 || credentials->cnonce.len == 0)
        return match;
    match = verify_as(hasher, credentials, SIPAUTH_QOP_AUTH, ha1, method, body);
    if (match == SIPAUTH_MATCH)
        credentials->qop = SIPAUTH_QOP_AUTH;
    return match;
}
