#include "pbx/login.h"

#include <stdlib.h>

#include "base/cache.h"
#include "digest/params.h"
#include "sip/response.h"
#include "sipauth/client.h"
#include "text/encoding.h"

enum {
    OUTCOMES_MAX = 262144,
    OUTCOME_KEPT_MS = 24 * 3600 * 1000,
    /* 1, 4, 16 and then 64 minutes: under the five failures in ten at which fail2ban bans. */
    FIRST_HOLD_MS = 60 * 1000,
    HOLD_STEPS = 4,
    EMERGENCIES_PER_HOLD = 2,
    CHALLENGES_MAX = 1024,
    NONCE_USED_MS = 20 * 1000, /* Asterisk's last 32 seconds */
    RETRIES_MAX = 4,
};

struct logins {
    const struct clock *clock;
    random_source *random;
    struct sipauth_hasher *hasher;
    struct cache *outcomes;   /* by the secret's key */
    struct cache *challenges; /* the last that was answered with success, by server */
};

struct outcome {
    uint64_t held_until;
    uint8_t failures;    /* since it last succeeded */
    uint8_t emergencies; /* that have tried it during this hold */
    bool was_forbidden;  /* while it was not yet proven */
};

struct challenge {
    bool is_of_proxy;
    bool names_algorithm;
    bool has_opaque;
    enum sipauth_qop qop;
    uint32_t nonce_count;
    char nonce[256];
    char opaque[256];
};

struct login {
    struct logins *logins;
    struct login_secret secret;
    bool insists;
    bool has_passed;
    bool was_merged;
    unsigned retries;
    uint64_t server_key;
    enum { SENDS_NOTHING, SENDS_UNASKED, SENDS_ANSWER } sends;
    struct challenge challenge;
    uint64_t challenged_at;
};

struct logins *logins_new(const struct clock *clock, random_source *random)
{
    struct logins *logins = malloc(sizeof(*logins));

    if (logins == NULL)
        return NULL;
    *logins = (struct logins){clock, random, sipauth_hasher_new(),
                              cache_new(clock, random, OUTCOMES_MAX, sizeof(struct outcome)),
                              cache_new(clock, random, CHALLENGES_MAX, sizeof(struct challenge))};
    if (logins->hasher != NULL && logins->outcomes != NULL && logins->challenges != NULL)
        return logins;
    logins_free(logins);
    return NULL;
}

void logins_free(struct logins *logins)
{
    if (logins == NULL)
        return;
    sipauth_hasher_free(logins->hasher);
    cache_free(logins->outcomes);
    cache_free(logins->challenges);
    free(logins);
}

void login_secret_init(struct login_secret *secret, struct logins *logins,
                       const struct pbx_config *pbx, const struct account *account, slice from_user)
{
    struct pbx_login stored;

    *secret = (struct login_secret){0};
    slice_to_string(pbx->realm, secret->realm, sizeof(secret->realm));
    if (account == NULL)
        return;
    if (account_pbx_login(account, &stored)) {
        secret->state =
            slice_equal(stored.realm, pbx->realm) ? SECRET_USABLE : SECRET_FOR_OTHER_REALM;
        slice_to_string(stored.user, secret->user, sizeof(secret->user));
        memcpy(secret->ha1, stored.ha1, sizeof(secret->ha1));
    }
    /* Asterisk picks the password by From, so an alias may fail where the name works. */
    bool is_own = account_owns(account, from_user);
    const slice fields[] = {sipauth_text(account->realm),
                            sipauth_text(account->name),
                            pbx->realm,
                            {(const char *)secret->ha1, sizeof(secret->ha1)},
                            is_own ? from_user : SLICE("")};
    secret->key = cache_key(logins->outcomes, fields, COUNT_OF(fields));
}

struct login *login_new(struct logins *logins, const struct login_secret *secret)
{
    struct login *login = calloc(1, sizeof(*login));

    if (login != NULL) {
        login->logins = logins;
        login->secret = *secret;
    }
    return login;
}

struct login *login_new_for(struct logins *logins, const struct pbx_config *pbx,
                            const struct account *account, slice from_user)
{
    struct login *login = login_new(logins, &(struct login_secret){0});

    if (login != NULL)
        login_secret_init(&login->secret, logins, pbx, account, from_user);
    return login;
}

void login_free(struct login *login)
{
    if (login != NULL)
        explicit_bzero(&login->secret, sizeof(login->secret));
    free(login);
}

void login_insist(struct login *login)
{
    login->insists = true;
}

static const struct outcome *outcome_of(const struct login *login)
{
    return cache_find(login->logins->outcomes, login->secret.key);
}

static bool is_held(const struct login *login)
{
    const struct outcome *outcome = outcome_of(login);

    return outcome != NULL && outcome->held_until > clock_now(login->logins->clock);
}

void login_use_in_emergency(struct login *login)
{
    struct outcome *outcome = cache_find(login->logins->outcomes, login->secret.key);

    login->insists = is_held(login) && outcome->emergencies < EMERGENCIES_PER_HOLD;
    if (login->insists)
        outcome->emergencies++;
}

static enum reason explain_failure(const struct login *login, struct verdict *verdict)
{
    const struct login_secret *secret = &login->secret;

    if (secret->state == SECRET_MISSING)
        return verdict_explain(verdict, REASON_PBX_LOGIN_FAILED,
                               "the account has no PBX login: import it again, or use "
                               "--pbx-password-stdin");
    if (secret->state == SECRET_FOR_OTHER_REALM)
        return verdict_explain(verdict, REASON_PBX_LOGIN_FAILED,
                               "its PBX login was not made for pbx.realm %s: import it again, or "
                               "use --pbx-password-stdin",
                               secret->realm);
    return verdict_explain(verdict, REASON_PBX_LOGIN_FAILED,
                           "the PBX rejects the login %s: it has another password or no such "
                           "extension",
                           secret->user);
}

enum reason login_check_hold(const struct login *login, struct verdict *verdict)
{
    return !login->insists && is_held(login) ? explain_failure(login, verdict) : REASON_ACCEPTED;
}

bool login_is_proven(const struct login *login)
{
    const struct outcome *outcome = outcome_of(login);

    return outcome != NULL && outcome->failures == 0 && !outcome->was_forbidden;
}

void login_begin(struct login *login, const struct address *server, enum sip_method method,
                 bool is_in_dialog)
{
    const struct outcome *outcome = outcome_of(login);
    char text[ADDRESS_TEXT_SIZE];
    /* A registrar and a proxy want different headers. */
    const slice fields[] = {sipauth_text(address_text(server, text)),
                            sipauth_text(login->secret.realm),
                            method == SIP_REGISTER ? SLICE("registrar") : SLICE("")};

    login->server_key = cache_key(login->logins->challenges, fields, COUNT_OF(fields));
    login->retries = 0;
    login->has_passed = login->was_merged = false;
    login->sends = !is_in_dialog && !login->insists && login->secret.state == SECRET_USABLE &&
                           (outcome == NULL || outcome->failures == 0)
                       ? SENDS_UNASKED
                       : SENDS_NOTHING;
}

/* Counts the use in the shared copy, since FreeSWITCH drops a nonce whose count goes back. */
static void take_next_count(struct login *login)
{
    struct challenge *shared = cache_find(login->logins->challenges, login->server_key);

    if (login->sends == SENDS_UNASKED && shared == NULL)
        login->sends = SENDS_NOTHING;
    if (login->sends == SENDS_UNASKED) {
        shared->nonce_count++;
        login->challenge = *shared;
    } else {
        login->challenge.nonce_count++;
    }
}

void write_login_header(struct writer *out, struct login *login, slice method,
                        const struct sip_uri *uri, slice body)
{
    const struct challenge *challenge = &login->challenge;
    char uri_space[SIPAUTH_URI_MAX];
    struct writer uri_text = WRITER_ON(uri_space);
    uint8_t bytes[12];
    char hex[2 * sizeof(bytes)];
    struct sipauth_steps steps;

    take_next_count(login);
    if (login->sends == SENDS_NOTHING)
        return;
    write_request_uri(&uri_text, uri);
    write_big_endian(&(struct writer){.data = (char *)bytes, .capacity = 4}, challenge->nonce_count,
                     4);
    bool is_sound = login->logins->random(bytes + 4, sizeof(bytes) - 4) && !uri_text.overflowed;
    hex_encode(hex, bytes, sizeof(bytes));
    const struct sipauth_credentials credentials = {.algorithm = SIPAUTH_MD5,
                                                    .qop = challenge->qop,
                                                    .nonce = sipauth_text(challenge->nonce),
                                                    .uri = writer_text(&uri_text),
                                                    .nc = {hex, 8},
                                                    .cnonce = {hex + 8, sizeof(hex) - 8}};
    if (!is_sound || !sipauth_digest(login->logins->hasher, &credentials, login->secret.ha1, method,
                                     body, &steps)) {
        out->overflowed = true;
        return;
    }
    write_string(out, challenge->is_of_proxy ? "Proxy-Authorization" : "Authorization");
    write_literal(out, ": Digest username=");
    write_quoted(out, sipauth_text(login->secret.user));
    write_quoted_param(out, "realm", sipauth_text(login->secret.realm));
    write_quoted_param(out, "nonce", credentials.nonce);
    write_quoted_param(out, "uri", credentials.uri);
    write_quoted_param(out, "response", sipauth_text(steps.response));
    if (challenge->names_algorithm)
        write_token_param(out, "algorithm", SLICE("MD5"));
    if (challenge->qop != SIPAUTH_QOP_NONE) {
        write_token_param(out, "qop", qop_name(challenge->qop));
        write_token_param(out, "nc", credentials.nc);
        write_quoted_param(out, "cnonce", credentials.cnonce);
    }
    if (challenge->has_opaque)
        write_quoted_param(out, "opaque", sipauth_text(challenge->opaque));
    write_literal(out, "\r\n");
    explicit_bzero(&steps, sizeof(steps));
}

/* Requests that fail together count as one failure. */
static enum login_step hold(const struct login *login, struct verdict *verdict)
{
    if (login->secret.key != 0 && !is_held(login)) {
        struct outcome *outcome =
            cache_keep(login->logins->outcomes, login->secret.key, OUTCOME_KEPT_MS);

        outcome->failures = (uint8_t)(outcome->failures + (outcome->failures < HOLD_STEPS));
        outcome->emergencies = 0;
        outcome->held_until = clock_now(login->logins->clock) +
                              ((uint64_t)FIRST_HOLD_MS << 2 * (outcome->failures - 1));
    }
    verdict->reason = explain_failure(login, verdict);
    return LOGIN_FAILED;
}

bool login_take_forbidden(struct login *login, struct verdict *verdict)
{
    if (login->sends != SENDS_NOTHING)
        hold(login, verdict);
    return login->sends != SENDS_NOTHING;
}

/* FreeSWITCH says 403 both of a wrong password and of a barred number. Twice is the password. */
static enum login_step take_doubtful_403(const struct login *login, struct verdict *verdict)
{
    if (login->sends == SENDS_NOTHING || login_is_proven(login))
        return LOGIN_PASSED;
    struct outcome *outcome =
        cache_keep(login->logins->outcomes, login->secret.key, OUTCOME_KEPT_MS);
    if (outcome->was_forbidden || outcome->failures > 0)
        return hold(login, verdict);
    outcome->was_forbidden = true;
    return LOGIN_PASSED;
}

/* Only now is its nonce shared, so that no other request's count can overtake the first. */
static void note_passed(struct login *login, bool is_registered)
{
    struct logins *logins = login->logins;
    uint64_t age = clock_now(logins->clock) - login->challenged_at;

    if (login->has_passed || login->secret.key == 0 || (is_held(login) && !login->insists))
        return;
    login->has_passed = true;
    if (login->sends != SENDS_NOTHING || is_registered)
        *(struct outcome *)cache_keep(logins->outcomes, login->secret.key, OUTCOME_KEPT_MS) =
            (struct outcome){0};
    if (login->sends == SENDS_ANSWER && age < NONCE_USED_MS &&
        cache_find(logins->challenges, login->server_key) == NULL)
        *(struct challenge *)cache_keep(logins->challenges, login->server_key,
                                        NONCE_USED_MS - age) = login->challenge;
}

static bool copy_challenge(struct challenge *copy, const struct sipauth_offer *offer)
{
    const struct sipauth_challenge *challenge = &offer->challenge;

    if (challenge->algorithm != SIPAUTH_MD5 || challenge->scheme != SIPAUTH_SCHEME_PLAIN ||
        (offer->has_qop && challenge->qops == 0) || challenge->nonce.len >= sizeof(copy->nonce) ||
        challenge->opaque.len >= sizeof(copy->opaque) || has_control_character(challenge->nonce) ||
        has_control_character(challenge->opaque))
        return false;
    *copy = (struct challenge){.names_algorithm = offer->algorithm_name.ptr != NULL,
                               .has_opaque = challenge->opaque.ptr != NULL,
                               .qop = (challenge->qops & SIPAUTH_QOP_AUTH) != 0
                                          ? SIPAUTH_QOP_AUTH
                                          : (enum sipauth_qop)challenge->qops};
    slice_to_string(challenge->nonce, copy->nonce, sizeof(copy->nonce));
    if (copy->has_opaque)
        slice_to_string(challenge->opaque, copy->opaque, sizeof(copy->opaque));
    return true;
}

/* The first that is for MD5 in pbx.realm. Otherwise the verdict says what was wrong. */
static bool find_challenge(struct login *login, struct sip_cursor values, bool *is_stale,
                           struct verdict *verdict)
{
    struct sipauth_offer offer;
    const char *problem;
    slice value;

    verdict->reason = verdict_explain(verdict, REASON_PBX_LOGIN_FAILED,
                                      "the PBX offers no MD5 challenge that can be answered");
    while (sip_next_value(&values, &value)) {
        if (sipauth_challenge_parse(value, &offer, &problem) != SIPAUTH_PARSED)
            continue;
        if (!slice_equal(offer.challenge.realm, sipauth_text(login->secret.realm))) {
            verdict_explain(verdict, REASON_PBX_LOGIN_FAILED,
                            "the PBX challenges in the realm %.*s, but pbx.realm is %s",
                            SLICE_ARGS(offer.challenge.realm), login->secret.realm);
        } else if (copy_challenge(&login->challenge, &offer)) {
            *is_stale = offer.challenge.stale;
            return true;
        }
    }
    return false;
}

static void forget_shared_nonce(const struct login *login)
{
    const struct challenge *shared = cache_find(login->logins->challenges, login->server_key);

    if (shared != NULL && strcmp(shared->nonce, login->challenge.nonce) == 0)
        cache_forget(login->logins->challenges, login->server_key);
}

static enum login_step take_challenge(struct login *login, const struct sip_message *response,
                                      struct verdict *verdict)
{
    enum sip_header_id id = response->status == 407 ? SIP_PROXY_AUTHENTICATE : SIP_WWW_AUTHENTICATE;
    struct verdict problem;
    bool is_stale = false;

    if (login->sends == SENDS_UNASKED)
        forget_shared_nonce(login);
    /* FreeSWITCH says this of a stale nonce, and challenges a request that has none. */
    if (sip_header_value(response, id).ptr == NULL && login->sends == SENDS_UNASKED) {
        login->sends = SENDS_NOTHING;
        return LOGIN_RETRY;
    }
    if (!find_challenge(login, sip_cursor(response, id), &is_stale, &problem)) {
        verdict->reason = problem.reason;
        verdict_text_set(&verdict->detail, verdict_text(&problem.detail));
        return LOGIN_FAILED;
    }
    if (login->secret.state != SECRET_USABLE || (is_held(login) && !login->insists) ||
        (login->sends == SENDS_ANSWER && !is_stale) || login->retries > RETRIES_MAX)
        return hold(login, verdict);
    login->challenge.is_of_proxy = id == SIP_PROXY_AUTHENTICATE;
    login->challenged_at = clock_now(login->logins->clock);
    login->sends = SENDS_ANSWER;
    return LOGIN_RETRY;
}

/* Other failures, such as 400, 483 and 503, may come before any credentials are looked at. */
static bool comes_after_authentication(unsigned status)
{
    return status < 400 || status == 404 || status == 480 || (status >= 484 && status <= 489) ||
           status >= 600;
}

enum login_step login_take_response(struct login *login, const struct sip_message *response,
                                    struct verdict *verdict)
{
    unsigned status = response->status;

    if (sip_is_challenge(status)) {
        login->retries++;
        return take_challenge(login, response, verdict);
    }
    /* RFC 3261 section 8.2.2.2: the phone's CSeq may be one that an earlier retry has used. */
    if (status == 482 && !login->was_merged) {
        login->was_merged = true;
        return LOGIN_RETRY;
    }
    if (status == 403 && response->method != SIP_REGISTER)
        return take_doubtful_403(login, verdict);
    if (comes_after_authentication(status))
        note_passed(login, status == 200 && response->method == SIP_REGISTER);
    return LOGIN_PASSED;
}
