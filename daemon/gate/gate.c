/* The order of the checks. docs/authentication.md has it as a table. */
#include <stdlib.h>

#include "gate/attempt.h"
#include "text/encoding.h"

struct gate *gate_new(const struct config *config, const struct clock *clock, random_source *random,
                      struct store *store, struct error *error)
{
    struct gate *gate = calloc(1, sizeof(*gate));

    if (gate == NULL || (gate->hasher = sipauth_hasher_new()) == NULL) {
        error_set(error, "out of memory");
    } else if (nonces_init(&gate->nonces, &config->nonce, clock, random, store, error)) {
        gate->config = config;
        gate->accounts = store_accounts(store);
        return gate;
    }
    gate_free(gate);
    return NULL;
}

void gate_free(struct gate *gate)
{
    if (gate == NULL)
        return;
    nonces_release(&gate->nonces);
    sipauth_hasher_free(gate->hasher);
    free(gate);
}

/* RFC 8760 section 2.6: `uri` need not equal the Request-URI, but must be one that we would serve.
 */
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
           config_has_address(attempt->gate->config, &attempt->request->flow, uri.host);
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
    if ((realm->algorithms.set & algorithm_bit(credentials->algorithm)) == 0)
        return verdict_explain(
            attempt->verdict, REASON_ALGORITHM_NOT_ALLOWED, "the realm does not allow %.*s",
            SLICE_ARGS(credentials->algorithm_name.len > 0 ? credentials->algorithm_name
                                                           : SLICE("MD5")));
    return REASON_ACCEPTED;
}

static const uint8_t *stored_ha1(const struct attempt *attempt)
{
    if (attempt->account == NULL)
        return NULL;
    return account_ha1(attempt->account, attempt->form,
                       sipauth_algorithm_hash(attempt->credentials.algorithm));
}

/* Every way to fail does the same hashing and the same lookups, and gets the same answer. */
static enum reason check_password(struct attempt *attempt)
{
    static const uint8_t STAND_IN[SIPAUTH_HASH_MAX];
    const struct sip_message *request = &attempt->request->sip;
    const struct account *account = attempt->account;
    const uint8_t *ha1 = stored_ha1(attempt);
    enum sipauth_match match =
        sipauth_verify(attempt->gate->hasher, &attempt->credentials, ha1 != NULL ? ha1 : STAND_IN,
                       request->method_name, request->body);
    enum reason reason = REASON_ACCEPTED;

    if (match == SIPAUTH_CANNOT_HASH)
        return REASON_INTERNAL_ERROR;
    if (account == NULL)
        reason = REASON_UNKNOWN_ACCOUNT;
    else if (!account_allows(account, attempt->credentials.algorithm))
        reason = REASON_ALGORITHM_NOT_ALLOWED;
    else if (ha1 == NULL)
        reason = REASON_NO_STORED_HASH;
    else if (match != SIPAUTH_MATCH)
        reason = REASON_WRONG_PASSWORD;
    else if (account->disabled)
        reason = REASON_DISABLED;
    if (reason != REASON_ACCEPTED)
        attempt_suggest_login(attempt);
    return reason;
}

static enum reason check_address(const struct attempt *attempt)
{
    const struct sip_uri *address = attempt->address;
    struct address own;

    if (attempt->is_in_dialog)
        return REASON_ACCEPTED;
    if (!account_owns(attempt->account, attempt->user))
        return verdict_explain(attempt->verdict, REASON_IDENTITY_MISMATCH,
                               "%.*s is not the account's name or alias",
                               SLICE_ARGS(address->user));
    if (realm_has_domain(attempt->realm, address->host))
        return REASON_ACCEPTED;
    if (realm_by_domain(attempt->gate->config, address->host) != NULL)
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

static enum reason judge(struct attempt *attempt)
{
    struct nonces *nonces = &attempt->gate->nonces;
    struct sipauth_nonce nonce;
    enum reason reason = attempt_read_login(attempt);

    if (reason != REASON_ACCEPTED)
        return reason;
    if (!nonces_recognise(nonces, attempt->realm, &attempt->request->flow.peer,
                          attempt->credentials.nonce, &nonce))
        return REASON_FOREIGN_NONCE;
    reason = check_realm_policy(attempt);
    if (reason == REASON_ACCEPTED)
        reason = check_password(attempt);
    if (reason == REASON_ACCEPTED)
        reason = nonces_spend(nonces, &nonce, &attempt->credentials, attempt->verdict);
    attempt->verdict->is_proven = reason == REASON_ACCEPTED;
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

void gate_check(struct gate *gate, const struct gate_request *request, struct verdict *verdict,
                struct identity *identity, struct writer *headers)
{
    const struct sip_message *sip = &request->message->sip;
    struct writer user = WRITER_ON(identity->user);
    struct attempt attempt = {
        .gate = gate,
        .request = request->message,
        .realm = request->realm,
        .verdict = verdict,
        .is_register = sip->method == SIP_REGISTER,
        .is_in_dialog = request->is_in_dialog,
        .address = sip->method == SIP_REGISTER ? &sip->to.uri : &sip->from.uri,
    };
    bool written = true;

    attempt.user = percent_decode(&user, attempt.address->user) ? writer_text(&user) : SLICE("");
    verdict->realm = request->realm->name;
    verdict_set_user(verdict, attempt.user);
    verdict->reason = judge(&attempt);
    if (verdict->reason == REASON_ACCEPTED) {
        identify(&attempt, identity);
        written = !attempt.is_register ||
                  write_authentication_info(headers, &attempt, stored_ha1(&attempt));
    } else if (reason_info(verdict->reason)->status == 401) {
        written = write_challenges(headers, &attempt, reason_info(verdict->reason)->stale);
    }
    if (!written || headers->overflowed) {
        verdict->reason = verdict_explain(verdict, REASON_INTERNAL_ERROR,
                                          "cannot write the authentication headers");
        headers->len = 0;
    }
}
