/* The headers that the gate puts in answers. */
#include <openssl/crypto.h>

#include "auth/params.h"
#include "gate/attempt.h"
#include "gate/clients.h"

/* An account that is unknown, or can use nothing, is challenged like an ordinary one. */
static algorithm_set algorithms_to_offer(const struct attempt *attempt)
{
    const struct account *account =
        attempt->has_login ? attempt->account
                           : account_by_name_or_alias(attempt->gate->accounts, attempt->realm->name,
                                                      attempt->user);
    algorithm_set policy = attempt->realm->algorithms.set;
    algorithm_set usable = account == NULL ? 0 : account_usable_algorithms(account, NAME_PLAIN);

    return clients_narrow(attempt->gate->config, &attempt->request->sip,
                          (policy & usable) != 0 ? policy & usable : policy);
}

static bool issue_nonce(struct attempt *attempt, char nonce[SIPAUTH_NONCE_LENGTH])
{
    return nonces_issue(&attempt->gate->nonces, attempt->realm, &attempt->request->flow.peer,
                        nonce);
}

/* RFC 8760 section 2.3: one header for each algorithm, the most preferred first. */
bool write_challenges(struct writer *out, struct attempt *attempt, bool stale)
{
    const struct realm *realm = attempt->realm;
    algorithm_set offered = algorithms_to_offer(attempt);
    char nonce[SIPAUTH_NONCE_LENGTH];
    struct sipauth_challenge challenge = {
        .realm = realm->name,
        .nonce = {nonce, sizeof(nonce)},
        .opaque = realm->opaque,
        .qops = realm->qops,
        .stale = stale,
        .userhash = realm->userhash,
    };

    if (!issue_nonce(attempt, nonce))
        return false;
    for (size_t i = 0; i < realm->algorithms.count; i++) {
        challenge.algorithm = realm->algorithms.order[i];
        if ((offered & algorithm_bit(challenge.algorithm)) == 0)
            continue;
        write_string(out, attempt->is_register ? "WWW-Authenticate: " : "Proxy-Authenticate: ");
        size_t length =
            sipauth_challenge_write(&challenge, out->data + out->len, out->capacity - out->len);
        if (length == 0 || writer_claim(out, length) == NULL)
            return false;
        write_literal(out, "\r\n");
    }
    return true;
}

/* RFC 7616 section 3.5. Our answers have no body. */
static bool write_rspauth(struct writer *out, struct attempt *attempt, const uint8_t *ha1)
{
    const struct sipauth_credentials *credentials = &attempt->credentials;
    struct sipauth_steps steps;
    bool computed =
        sipauth_digest(attempt->gate->hasher, credentials, ha1, SLICE(""), SLICE(""), &steps);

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

bool write_authentication_info(struct writer *out, struct attempt *attempt, const uint8_t *ha1)
{
    char space[GATE_HEADERS_MAX / 2];
    struct writer params = WRITER_ON(space);
    char nonce[SIPAUTH_NONCE_LENGTH];

    if (attempt->realm->authentication_info && !write_rspauth(&params, attempt, ha1))
        return false;
    if (attempt->realm->nextnonce) {
        if (!issue_nonce(attempt, nonce))
            return false;
        write_quoted_param(&params, "nextnonce", (slice){nonce, sizeof(nonce)});
    }
    if (params.len > 0) {
        write_literal(out, "Authentication-Info:");
        write_slice(out, slice_skip(writer_text(&params), 1)); /* the first needs no comma */
        write_literal(out, "\r\n");
    }
    return !params.overflowed;
}
