#include "auth/verify.h"

#include <openssl/crypto.h>

#include "auth/login.h"
#include "digest/mistakes.h"
#include "digest/params.h"
#include "digest/scheme.h"
#include "text/encoding.h"

/* What an account that lacks the secret is checked against, so that it takes the same time. */
static const struct sipauth_aka_keys STAND_IN_KEYS;

static bool is_resync(const struct attempt *attempt)
{
    return algorithm_is_aka(attempt->credentials.algorithm) &&
           attempt->credentials.auts.ptr != NULL;
}

static const struct sipauth_aka_keys *keys_of(const struct attempt *attempt)
{
    return attempt->account != NULL && attempt->account->has_sim ? &attempt->account->sim.keys
                                                                 : &STAND_IN_KEYS;
}

/* RFC 3310 section 3.4: with auts, the password is empty. */
static bool compute_aka_ha1(struct attempt *attempt)
{
    const struct sipauth_credentials *credentials = &attempt->credentials;
    struct sipauth_hasher *hasher = attempt->auth->hasher;
    char space[USER_NAME_MAX + 1 + REALM_NAME_MAX];
    struct writer unhashed = WRITER_ON(space);
    slice login = credentials->username;
    struct sipauth_aka_result result;

    if (credentials->userhash && attempt->account != NULL) {
        write_login(&unhashed, attempt->account, attempt->form);
        login = writer_text(&unhashed);
    }
    if (is_resync(attempt))
        return sipauth_ha1(hasher, sipauth_algorithm_hash(credentials->algorithm), login,
                           credentials->realm, SLICE(""), attempt->ha1);
    bool computed =
        sipauth_aka_result(hasher, keys_of(attempt), attempt->vector.challenge.rand, &result) &&
        sipauth_aka_ha1(hasher, credentials->algorithm, login, credentials->realm, &result,
                        attempt->ha1);
    OPENSSL_cleanse(&result, sizeof(result));
    return computed;
}

/* Returns whether the account has one. If not, the zeros that are there stand in. */
static bool fetch_ha1(struct attempt *attempt)
{
    enum sipauth_hash hash = sipauth_algorithm_hash(attempt->credentials.algorithm);
    const uint8_t *stored =
        attempt->account == NULL ? NULL : account_ha1(attempt->account, attempt->form, hash);

    if (stored != NULL)
        memcpy(attempt->ha1, stored, sipauth_hash_size(hash));
    return stored != NULL;
}

static enum sipauth_match verify_auts(struct attempt *attempt)
{
    char auts[SIPAUTH_AKA_AUTS_SIZE];
    struct writer decoded = WRITER_ON(auts);

    if (!base64_decode(&decoded, attempt->credentials.auts) || decoded.len != sizeof(auts))
        return SIPAUTH_MISMATCH;
    return sipauth_aka_check_auts(attempt->auth->hasher, keys_of(attempt),
                                  attempt->vector.challenge.rand, (const uint8_t *)auts,
                                  &attempt->sim_sqn);
}

algorithm_set algorithms_under_pin(const struct realm *realm, const struct account *account)
{
    if (!realm->pin_algorithm || account == NULL || account->pinned == 0)
        return ~(algorithm_set)0;
    /* If the administrator has since left it only MD5, a pin must not shut it out. */
    algorithm_set usable =
        account_usable_algorithms(account, NAME_PLAIN) & (realm->algorithms.set | AKA_ALGORITHMS);
    return (usable & strong_algorithms()) != 0 ? strong_algorithms() : ~(algorithm_set)0;
}

/* For an account that does not exist too, with zeros, so that the time taken is the same. */
static const char *find_mistake(const struct attempt *attempt)
{
    static const uint8_t NO_CUT_HA1[SIPAUTH_HASH_MAX];
    const struct sip_message *request = &attempt->request->sip;
    const struct account *account = attempt->account;

    return digest_mistake(attempt->auth->hasher, &attempt->credentials, attempt->ha1,
                          account != NULL && account->has_cut_ha1 ? account->cut_ha1 : NO_CUT_HA1,
                          request->method_name, request->body);
}

static enum reason explain_mismatch(struct attempt *attempt, const char *mistake)
{
    if (is_resync(attempt))
        return REASON_WRONG_AUTS;
    if (mistake != NULL)
        return verdict_explain(attempt->verdict, REASON_CLIENT_MISTAKE, "%s", mistake);
    /* A body may also have been taken out, but a REGISTER hardly ever has one. */
    if (attempt->credentials.qop == SIPAUTH_QOP_AUTH_INT &&
        (attempt->request->sip.body.len > 0 || attempt->request->sip.method != SIP_REGISTER))
        return verdict_explain(attempt->verdict, REASON_WRONG_PASSWORD,
                               "or the body was changed on the way, which auth-int covers: "
                               "look for a SIP ALG in a router");
    if (attempt->account->has_sim)
        return verdict_explain(attempt->verdict, REASON_WRONG_PASSWORD,
                               "the account has a SIM in place of a password: check K and OPc");
    if (attempt->account->scheme == SIPAUTH_SCHEME_PLAIN)
        return REASON_WRONG_PASSWORD;
    return verdict_explain(
        attempt->verdict, REASON_WRONG_PASSWORD,
        "the account has the scheme %s: an ordinary phone needs the output of sipauthctl derive",
        sipauth_scheme_name(attempt->account->scheme));
}

/* The detail is written for a wrong password too, so that a right one takes no longer. */
static bool check_network(struct attempt *attempt)
{
    const struct address *source = &attempt->request->flow.peer;
    char space[ADDRESS_TEXT_SIZE];
    struct writer ip = WRITER_ON(space);

    if (attempt->account == NULL || account_admits(attempt->account, source))
        return true;
    write_ip(&ip, source);
    verdict_explain(attempt->verdict, REASON_WRONG_NETWORK,
                    "%.*s is outside the account's networks", (int)ip.len, space);
    return false;
}

/* Every way to fail does the same hashing and the same lookups, and gets the same answer. */
enum reason attempt_check_secret(struct attempt *attempt)
{
    const struct sip_message *request = &attempt->request->sip;
    const struct account *account = attempt->account;
    enum sipauth_algorithm algorithm = attempt->credentials.algorithm;
    bool is_pinned_out =
        (algorithms_under_pin(attempt->realm, account) & algorithm_bit(algorithm)) == 0;
    bool is_aka = algorithm_is_aka(algorithm);
    bool has_ha1 = is_aka ? compute_aka_ha1(attempt) : fetch_ha1(attempt);
    enum sipauth_match match = sipauth_verify(attempt->auth->hasher, &attempt->credentials,
                                              attempt->ha1, request->method_name, request->body);
    enum reason reason = REASON_ACCEPTED;

    if (match == SIPAUTH_MATCH && is_resync(attempt))
        match = verify_auts(attempt);
    if (match == SIPAUTH_CANNOT_HASH || (is_aka && !has_ha1))
        return REASON_INTERNAL_ERROR;
    bool is_admitted = check_network(attempt);
    bool is_permitted = has_ha1 && account != NULL && !account->disabled && is_admitted &&
                        account_allows(account, algorithm) && !is_pinned_out;
    const char *mistake = match != SIPAUTH_MATCH || !is_permitted ? find_mistake(attempt) : NULL;
    if (account == NULL)
        reason = REASON_UNKNOWN_ACCOUNT;
    else if (!account_allows(account, algorithm))
        reason = REASON_ALGORITHM_NOT_ALLOWED;
    else if (is_pinned_out)
        reason = verdict_explain(attempt->verdict, REASON_ALGORITHM_NOT_ALLOWED,
                                 "the account is pinned, since it has used %s",
                                 sipauth_algorithm_name(account->pinned));
    else if (!has_ha1)
        reason = REASON_NO_STORED_HASH;
    else if (match != SIPAUTH_MATCH)
        reason = explain_mismatch(attempt, mistake);
    else if (account->disabled)
        reason = REASON_DISABLED;
    else if (!is_admitted)
        reason = REASON_WRONG_NETWORK;
    if (reason != REASON_ACCEPTED)
        attempt_suggest_login(attempt);
    return reason;
}

enum reason attempt_settle_sim(struct attempt *attempt)
{
    struct auc *auc = &attempt->auth->auc;

    if (!is_resync(attempt)) {
        auc_note_answer(auc, attempt->account);
        return REASON_ACCEPTED;
    }
    return auc_resync(auc, attempt->account, attempt->sim_sqn, &attempt->vector.challenge)
               ? REASON_OUT_OF_SYNC
               : REASON_OVERLOADED;
}

/* RFC 7616 section 3.5. Our answers have no body. */
static bool write_rspauth(struct writer *out, struct attempt *attempt)
{
    const struct sipauth_credentials *credentials = &attempt->credentials;
    struct sipauth_steps steps;
    bool computed = sipauth_digest(attempt->auth->hasher, credentials, attempt->ha1, SLICE(""),
                                   SLICE(""), &steps);

    if (computed)
        write_quoted_param(out, "rspauth", sipauth_text(steps.response));
    OPENSSL_cleanse(&steps, sizeof(steps));
    if (credentials->qop != SIPAUTH_QOP_NONE) {
        write_token_param(out, "qop", qop_name(credentials->qop));
        write_token_param(out, "nc", credentials->nc);
        write_quoted_param(out, "cnonce", credentials->cnonce);
    }
    return computed;
}

static bool write_nextnonce(struct writer *out, struct attempt *attempt)
{
    char space[NONCE_TEXT_MAX];
    struct writer nonce = WRITER_ON(space);

    write_slice(&nonce, nonce_prefix(attempt->credentials.nonce));
    if (!nonces_append(&attempt->auth->nonces, attempt->realm, &attempt->request->flow.peer,
                       &nonce))
        return false;
    write_quoted_param(out, "nextnonce", writer_text(&nonce));
    return true;
}

/* AKA always has rspauth, and no nextnonce, which would use up a vector (RFC 3310 section 5.2). */
bool write_authentication_info(struct writer *out, struct attempt *attempt)
{
    bool is_aka = algorithm_is_aka(attempt->credentials.algorithm);
    char space[AUTH_HEADERS_MAX / 2];
    struct writer params = WRITER_ON(space);

    if ((is_aka || attempt->realm->authentication_info) && !write_rspauth(&params, attempt))
        return false;
    if (!is_aka && attempt->realm->nextnonce && !write_nextnonce(&params, attempt))
        return false;
    if (params.len > 0) {
        write_literal(out, "Authentication-Info:");
        write_slice(out, slice_skip(writer_text(&params), 1)); /* the first needs no comma */
        write_literal(out, "\r\n");
    }
    return !params.overflowed && !out->overflowed;
}
