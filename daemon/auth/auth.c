#include "auth/auth.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "auth/login.h"
#include "auth/verify.h"
#include "digest/mac.h"

static bool open_auth(struct auth *auth, struct error *error)
{
    const struct auth_parts *parts = &auth->parts;

    auth->accounts = store_accounts(parts->store);
    auth->hasher = sipauth_hasher_new();
    auth->auc = (struct auc){.clock = parts->clock,
                             .random = parts->random,
                             .store = parts->store,
                             .hasher = auth->hasher};
    if (auth->hasher == NULL || !table_init(&auth->auc.sims))
        return fail(error, "out of memory");
    return nonces_init(&auth->nonces, &parts->config->nonce, parts->clock, parts->store, error) &&
           auth_reread_decoy_secret(auth, error);
}

struct auth *auth_new(const struct auth_parts *parts, struct error *error)
{
    struct auth *auth = calloc(1, sizeof(*auth));

    if (auth == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    auth->parts = *parts;
    if (open_auth(auth, error))
        return auth;
    auth_free(auth);
    return NULL;
}

void auth_free(struct auth *auth)
{
    if (auth == NULL)
        return;
    mac_free(auth->decoy_key);
    auc_release(&auth->auc);
    nonces_release(&auth->nonces);
    sipauth_hasher_free(auth->hasher);
    free(auth);
}

bool auth_reread_secret(struct auth *auth, struct error *error)
{
    return nonces_read_secret(&auth->nonces, error);
}

bool auth_reread_decoy_secret(struct auth *auth, struct error *error)
{
    return store_renew_key(auth->parts.store, "decoy-secret", &auth->decoy_key, error);
}

_Static_assert((int)REALM_NAME_MAX <= (int)VERDICT_TEXT_MAX,
               "a verdict holds all of a realm's name");

/* RFC 8760 section 2.6: `uri` need not be the Request-URI, but must be one that we serve. */
static bool uri_is_acceptable(const struct attempt *attempt)
{
    const struct sip_uri *target = &attempt->request->sip.uri;
    struct sip_uri uri;

    if (slice_equal(attempt->credentials.uri, target->text))
        return true;
    if (!sip_uri_parse(attempt->credentials.uri, &uri) || uri.scheme == SIP_SCHEME_OTHER)
        return false;
    return (sip_host_equal(uri.host, target->host) && sip_user_equal(uri.user, target->user)) ||
           realm_has_domain(attempt->realm, uri.host) ||
           config_has_address(attempt->auth->parts.config, &attempt->request->flow, uri.host);
}

/* What can be refused without looking at the account, and so reveals nothing about it. */
static enum reason check_realm_policy(const struct attempt *attempt)
{
    const struct sipauth_credentials *credentials = &attempt->credentials;
    const struct realm *realm = attempt->realm;

    if (!uri_is_acceptable(attempt))
        return verdict_explain(attempt->verdict, REASON_WRONG_URI, "uri is %.*s",
                               SLICE_ARGS(credentials->uri));
    if (realm->opaque.ptr != NULL && credentials->opaque.ptr != NULL &&
        !slice_equal(credentials->opaque, realm->opaque))
        return REASON_WRONG_OPAQUE;
    if (credentials->qop_name.len > 0 && (realm->qops & credentials->qop) == 0)
        return verdict_explain(attempt->verdict, REASON_QOP_NOT_ALLOWED, "qop %.*s was not offered",
                               SLICE_ARGS(credentials->qop_name));
    /* No qop is as weak as `auth`, so a realm that offers only auth-int must not take it. */
    if (credentials->qop_name.len == 0 &&
        (realm->require_qop || (realm->qops & SIPAUTH_QOP_AUTH) == 0))
        return verdict_explain(attempt->verdict, REASON_QOP_NOT_ALLOWED, "the answer has no qop");
    if (((realm->algorithms.set | AKA_ALGORITHMS) & algorithm_bit(credentials->algorithm)) == 0)
        return verdict_explain(
            attempt->verdict, REASON_ALGORITHM_NOT_ALLOWED, "the realm does not allow %.*s",
            SLICE_ARGS(credentials->algorithm_name.len > 0 ? credentials->algorithm_name
                                                           : SLICE("MD5")));
    return REASON_ACCEPTED;
}

static enum reason check_address(const struct attempt *attempt)
{
    const struct sip_uri *address = sip_claimed_address(&attempt->request->sip);
    struct address own;

    if (attempt->is_in_dialog)
        return REASON_ACCEPTED;
    if (!account_owns(attempt->account, attempt->user))
        return verdict_explain(attempt->verdict, REASON_IDENTITY_MISMATCH,
                               "%.*s is not the account's name or alias",
                               SLICE_ARGS(address->user));
    if (realm_has_domain(attempt->realm, address->host))
        return REASON_ACCEPTED;
    if (realm_by_domain(attempt->auth->parts.config, address->host) != NULL)
        return verdict_explain(attempt->verdict, REASON_IDENTITY_MISMATCH,
                               "%.*s is in another realm", SLICE_ARGS(address->host));
    /* Some gateways write their own address where the domain belongs. */
    if (address_parse_ip(address->host, &own) &&
        address_is_host(&own, attempt->request->sip.via.host))
        return REASON_ACCEPTED;
    return verdict_explain(attempt->verdict,
                           attempt->request->sip.method == SIP_REGISTER ? REASON_FOREIGN_ADDRESS
                                                                        : REASON_IDENTITY_MISMATCH,
                           "%.*s is not in domains", SLICE_ARGS(address->host));
}

/* The nonce is ours by now, so unless nonces may move, it has been received at this address. */
static struct login_attempt login_attempt_of(const struct attempt *attempt)
{
    const struct flow *flow = &attempt->request->flow;

    return (struct login_attempt){.address = &flow->peer,
                                  .is_address_proven =
                                      flow->transport != TRANSPORT_UDP ||
                                      attempt->auth->parts.config->nonce.bind_address,
                                  .realm = attempt->realm->name,
                                  .login = attempt->login};
}

static enum reason check_secret_unless_banned(struct attempt *attempt)
{
    const struct login_attempt login = login_attempt_of(attempt);
    struct bans *bans = attempt->auth->parts.bans;
    enum reason reason =
        attempt->is_from_pbx ? REASON_ACCEPTED : bans_admit(bans, &login, attempt->verdict);

    if (reason == REASON_ACCEPTED)
        reason = attempt_check_secret(attempt);
    attempt->verdict->is_guess = reason_info(reason)->is_guess;
    if (attempt->verdict->is_guess && !attempt->is_from_pbx)
        bans_note_guess(bans, &login);
    return reason;
}

static enum reason judge(struct attempt *attempt)
{
    const struct sipauth_credentials *credentials = &attempt->credentials;
    struct nonces *nonces = &attempt->auth->nonces;
    struct unanswered *unanswered = attempt->auth->parts.unanswered;
    const struct sip_message *sip = &attempt->request->sip;

    if (sip_header_value(sip, auth_credentials_header(sip)).ptr == NULL)
        return REASON_NO_CREDENTIALS;
    const struct unanswered_key client =
        unanswered_key_of(unanswered, attempt->request, attempt->realm->name);
    enum reason reason = attempt_read_login(attempt);
    /* The phone can read our challenge, and `why` must not call it unanswered too. */
    if (reason == REASON_WRONG_REALM)
        unanswered_note_answer(unanswered, &client);
    if (reason != REASON_ACCEPTED)
        return reason;
    if (!nonces_recognise(nonces, attempt->realm, &attempt->request->flow.peer, credentials,
                          &attempt->vector))
        return REASON_FOREIGN_NONCE;
    if (nonces_is_ancient(nonces, &attempt->vector.nonce))
        return verdict_explain(attempt->verdict, REASON_FOREIGN_NONCE,
                               "it expired over an hour ago");
    unanswered_note_answer(unanswered, &client);
    bool is_aka = algorithm_is_aka(credentials->algorithm);
    if (is_aka && credentials->response.len == 0 && credentials->auts.ptr == NULL)
        return verdict_explain(attempt->verdict, REASON_NETWORK_REJECTED, "%s",
                               attempt->account == NULL
                                   ? "there is no such account"
                                   : "check K, and whether OPc was entered as OP");
    reason = check_realm_policy(attempt);
    return reason == REASON_ACCEPTED ? check_secret_unless_banned(attempt) : reason;
}

void auth_verify(struct attempt *attempt, struct nonce_use *use)
{
    const struct sipauth_credentials *credentials = &attempt->credentials;
    struct verdict *verdict = attempt->verdict;

    attempt->user =
        sip_claimed_user(&attempt->request->sip, attempt->user_space, sizeof(attempt->user_space));
    verdict_text_set(&verdict->realm, attempt->realm->name);
    verdict_text_set(&verdict->user, attempt->user);
    verdict->reason = judge(attempt);
    if (verdict->reason != REASON_ACCEPTED)
        return;
    slice_to_string(sipauth_text(attempt->account->name), attempt->account_name,
                    sizeof(attempt->account_name));
    attempt->account_epoch = attempt->account->epoch;
    attempt->changes_before = attempt->auth->accounts->changes;
    use->nonce = attempt->vector.nonce;
    /* RFC 3310 section 3.1: RES is a one-time password. */
    use->is_whole = credentials->qop_name.len == 0 || algorithm_is_aka(credentials->algorithm);
    use->count = credentials->nonce_count;
}

static enum reason explain_nonce(enum nonce_result result, struct verdict *verdict)
{
    static const char *const WHY_STALE[] = {
        [NONCE_EXPIRED] = "it has expired",
        [NONCE_PREDATES_RESTART] = "it predates a restart",
        [NONCE_FORGOTTEN] = "nonce.replay_entries is full",
        [NONCE_STALE_IN_REDIS] =
            "it predates a failover, is used up, or has expired by the clock of Redis",
    };

    if (result == NONCE_UNAVAILABLE)
        return REASON_STORE_UNAVAILABLE;
    if (result == NONCE_REPLAYED)
        return REASON_REPLAY;
    return verdict_explain(verdict, REASON_STALE_NONCE, "%s", WHY_STALE[result]);
}

/* The digest is checked again only if accounts have changed while the request waited. */
static enum reason find_account_again(struct attempt *attempt)
{
    const struct account_table *accounts = attempt->auth->accounts;

    attempt->login = sipauth_text(attempt->account_name);
    if (accounts->changes == attempt->changes_before)
        return REASON_ACCEPTED;
    attempt->account = account_by_name(accounts, attempt->realm->name, attempt->login);
    if (attempt->account != NULL)
        attempt->account_epoch = attempt->account->epoch;
    OPENSSL_cleanse(attempt->ha1, sizeof(attempt->ha1));
    return check_secret_unless_banned(attempt);
}

static void note_success(const struct attempt *attempt)
{
    const struct login_attempt login = login_attempt_of(attempt);
    enum sipauth_algorithm algorithm = attempt->credentials.algorithm;

    bans_note_success(attempt->auth->parts.bans, &login);
    if (attempt->realm->pin_algorithm && attempt->account->pinned == 0 &&
        (strong_algorithms() & algorithm_bit(algorithm)) != 0)
        store_pin(attempt->auth->parts.store, attempt->account, algorithm);
}

static enum reason accept_digest(struct attempt *attempt, enum nonce_result consumed)
{
    if (consumed != NONCE_FRESH)
        return explain_nonce(consumed, attempt->verdict);
    enum reason reason = find_account_again(attempt);
    if (reason == REASON_ACCEPTED && algorithm_is_aka(attempt->credentials.algorithm))
        reason = attempt_settle_sim(attempt);
    if (reason != REASON_ACCEPTED)
        return reason;
    attempt->verdict->is_proven = true;
    note_success(attempt);
    return check_address(attempt);
}

static enum reason conclude(struct attempt *attempt, enum nonce_result consumed,
                            struct writer *proof)
{
    const struct sip_message *sip = &attempt->request->sip;
    struct verdict *verdict = attempt->verdict;
    enum reason reason = verdict->reason;

    attempt->realm = realm_by_name(attempt->auth->parts.config, verdict_text(&verdict->realm));
    if (attempt->realm == NULL)
        return verdict_explain(verdict, REASON_DOMAIN_NOT_SERVED, "a reload removed its realm");
    if (reason == REASON_ACCEPTED)
        reason = accept_digest(attempt, consumed);
    /* After the judging, so that credentials which came in the clear are used up. */
    if ((attempt->realm->require_tls || sip->uri.scheme == SIP_SCHEME_SIPS) &&
        !attempt->is_from_pbx && !transport_is_secure(attempt->request->flow.transport))
        return verdict_explain(verdict, REASON_TLS_REQUIRED, "%s",
                               attempt->realm->require_tls ? "the realm has require_tls"
                                                           : "it is for a sips: URI");
    if (reason == REASON_ACCEPTED && sip->method == SIP_REGISTER &&
        !write_authentication_info(proof, attempt))
        return verdict_explain(verdict, REASON_INTERNAL_ERROR, "cannot write Authentication-Info");
    return reason;
}

void auth_conclude(struct attempt *attempt, enum nonce_result consumed, struct aor *aor,
                   struct writer *proof)
{
    attempt->verdict->reason = conclude(attempt, consumed, proof);
    OPENSSL_cleanse(attempt->ha1, sizeof(attempt->ha1));
    if (attempt->verdict->reason != REASON_ACCEPTED)
        return;
    bool is_own = !attempt->is_in_dialog || account_owns(attempt->account, attempt->user);
    *aor = (struct aor){verdict_text(&attempt->verdict->realm),
                        is_own ? attempt->user : attempt->login, attempt->account_epoch};
}
