/* The order of the checks. docs/reference/authentication.md has it as a table. */
#include <openssl/crypto.h>
#include <stdlib.h>

#include "auth/attempt.h"
#include "digest/mac.h"

static bool open_auth(struct auth *auth, const struct clock *clock, random_source *random,
                      struct store *store, struct error *error)
{
    auth->accounts = store_accounts(store);
    auth->hasher = sipauth_hasher_new();
    auth->auc =
        (struct auc){.clock = clock, .random = random, .store = store, .hasher = auth->hasher};
    if (auth->hasher == NULL || !table_init(&auth->auc.sims))
        return fail(error, "out of memory");
    return nonces_init(&auth->nonces, &auth->config->nonce, clock, random, store, error) &&
           auth_reread_decoy_secret(auth, error);
}

struct auth *auth_new(const struct config *config, const struct clock *clock, random_source *random,
                      struct store *store, struct monitor *monitor, struct error *error)
{
    struct auth *auth = calloc(1, sizeof(*auth));

    if (auth == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    auth->config = config;
    auth->store = store;
    auth->monitor = monitor;
    if (open_auth(auth, clock, random, store, error))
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
    return nonces_read_secret(&auth->nonces, auth->store, error);
}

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
           config_has_address(attempt->auth->config, &attempt->request->flow, uri.host);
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
    if (realm_by_domain(attempt->auth->config, address->host) != NULL)
        return verdict_explain(attempt->verdict, REASON_IDENTITY_MISMATCH,
                               "%.*s is in another realm", SLICE_ARGS(address->host));
    /* Some gateways write their own address where the domain belongs. */
    if (address_parse_ip(address->host, &own) &&
        address_is_host(&own, attempt->request->sip.via.host))
        return REASON_ACCEPTED;
    return verdict_explain(attempt->verdict,
                           attempt->is_register ? REASON_FOREIGN_ADDRESS : REASON_IDENTITY_MISMATCH,
                           "%.*s is not in domains", SLICE_ARGS(address->host));
}

/* The nonce is ours by now, so unless nonces may move, it has been received at this address. */
static struct login_attempt login_attempt_of(const struct attempt *attempt)
{
    const struct flow *flow = &attempt->request->flow;

    return (struct login_attempt){.address = &flow->peer,
                                  .is_address_proven = flow->transport != TRANSPORT_UDP ||
                                                       attempt->auth->config->nonce.bind_address,
                                  .realm = attempt->realm->name,
                                  .login = attempt->login};
}

static enum reason check_secret_unless_banned(struct attempt *attempt,
                                              const struct login_attempt *login_attempt)
{
    struct bans *bans = attempt->auth->monitor->bans;
    enum reason reason =
        attempt->is_from_pbx ? REASON_ACCEPTED : bans_admit(bans, login_attempt, attempt->verdict);

    if (reason == REASON_ACCEPTED)
        reason = attempt_check_secret(attempt);
    attempt->verdict->is_guess = reason_info(reason)->is_guess;
    if (attempt->verdict->is_guess && !attempt->is_from_pbx)
        bans_note_guess(bans, login_attempt);
    return reason;
}

static void note_success(const struct attempt *attempt, const struct login_attempt *login_attempt)
{
    enum sipauth_algorithm algorithm = attempt->credentials.algorithm;

    bans_note_success(attempt->auth->monitor->bans, login_attempt);
    if (attempt->realm->pin_algorithm && attempt->account->pinned == 0 &&
        (strong_algorithms() & algorithm_bit(algorithm)) != 0)
        store_pin(attempt->auth->store, attempt->account, algorithm);
}

static enum reason judge(struct attempt *attempt)
{
    const struct sipauth_credentials *credentials = &attempt->credentials;
    struct nonces *nonces = &attempt->auth->nonces;
    struct monitor *monitor = attempt->auth->monitor;
    const struct sip_message *sip = &attempt->request->sip;

    if (sip_header_value(sip, auth_credentials_header(sip)).ptr == NULL)
        return REASON_NO_CREDENTIALS;
    const struct unanswered_key client =
        unanswered_key_of(&monitor->unanswered, attempt->request, attempt->realm->name);
    enum reason reason = attempt_read_login(attempt);
    /* The phone can read our challenge, and `why` must not call it unanswered too. */
    if (reason == REASON_WRONG_REALM)
        unanswered_note_answer(&monitor->unanswered, &client);
    if (reason != REASON_ACCEPTED)
        return reason;
    if (!nonces_recognise(nonces, attempt->realm, &attempt->request->flow.peer, credentials,
                          &attempt->vector))
        return REASON_FOREIGN_NONCE;
    if (nonces_is_ancient(nonces, &attempt->vector.nonce))
        return verdict_explain(attempt->verdict, REASON_FOREIGN_NONCE,
                               "it expired over an hour ago");
    unanswered_note_answer(&monitor->unanswered, &client);
    bool is_aka = algorithm_is_aka(credentials->algorithm);
    if (is_aka && credentials->response.len == 0 && credentials->auts.ptr == NULL)
        return verdict_explain(attempt->verdict, REASON_NETWORK_REJECTED, "%s",
                               attempt->account == NULL
                                   ? "there is no such account"
                                   : "check K, and whether OPc was entered as OP");
    const struct login_attempt login_attempt = login_attempt_of(attempt);
    reason = check_realm_policy(attempt);
    if (reason == REASON_ACCEPTED)
        reason = check_secret_unless_banned(attempt, &login_attempt);
    if (reason == REASON_ACCEPTED)
        reason = nonces_spend(nonces, &attempt->vector.nonce, credentials, attempt->spend,
                              attempt->verdict);
    if (reason == REASON_ACCEPTED && is_aka)
        reason = attempt_settle_sim(attempt);
    attempt->verdict->is_proven = reason == REASON_ACCEPTED;
    if (reason == REASON_ACCEPTED)
        note_success(attempt, &login_attempt);
    return reason == REASON_ACCEPTED ? check_address(attempt) : reason;
}

static void identify(const struct attempt *attempt, struct identity *identity)
{
    slice user = attempt->user;

    if (attempt->is_in_dialog && !account_owns(attempt->account, user)) {
        struct writer name = WRITER_ON(identity->user);

        write_string(&name, attempt->account->name);
        user = writer_text(&name);
    }
    identity->aor = (struct aor){attempt->realm->name, user, attempt->account->epoch};
}

void auth_check(struct auth *auth, const struct auth_request *request, struct spend *spend,
                struct verdict *verdict, struct identity *identity, struct writer *proof)
{
    const struct sip_message *sip = &request->message->sip;
    struct attempt attempt = {
        .auth = auth,
        .request = request->message,
        .realm = request->realm,
        .spend = spend,
        .verdict = verdict,
        .is_register = sip->method == SIP_REGISTER,
        .is_in_dialog = request->is_in_dialog,
        .is_from_pbx = request->is_from_pbx,
        .user = sip_claimed_user(sip, identity->user, sizeof(identity->user)),
    };

    verdict_text_set(&verdict->realm, request->realm->name);
    verdict_text_set(&verdict->user, attempt.user);
    verdict->reason = judge(&attempt);
    /* After the judging, so that credentials which came in the clear are used up. */
    if ((request->realm->require_tls || sip->uri.scheme == SIP_SCHEME_SIPS) &&
        !request->is_from_pbx && !transport_is_secure(request->message->flow.transport))
        verdict->reason = verdict_explain(verdict, REASON_TLS_REQUIRED, "%s",
                                          request->realm->require_tls ? "the realm has require_tls"
                                                                      : "it is for a sips: URI");
    if (verdict->reason == REASON_ACCEPTED) {
        identify(&attempt, identity);
        if (attempt.is_register && !write_authentication_info(proof, &attempt))
            verdict->reason =
                verdict_explain(verdict, REASON_INTERNAL_ERROR, "cannot write Authentication-Info");
    }
    OPENSSL_cleanse(attempt.ha1, sizeof(attempt.ha1));
}

bool auth_reread_decoy_secret(struct auth *auth, struct error *error)
{
    return store_renew_key(auth->store, "decoy-secret", &auth->decoy_key, error);
}
