/* A client's Authorization header, and the server's proof in return. */
#include <openssl/crypto.h>

#include "digest/algorithm.h"
#include "digest/client.h"
#include "digest/params.h"
#include "text/encoding.h"

static bool is_ascii(slice text)
{
    for (size_t i = 0; i < text.len; i++) {
        if ((unsigned char)text.ptr[i] >= 0x80)
            return false;
    }
    return true;
}

static bool is_field(slice text, size_t longest)
{
    return text.len > 0 && text.len <= longest && !has_control_character(text);
}

/* A server that offers no qop is older than RFC 8760, and expects the formula of RFC 2069. */
static enum sipauth_qop choose_qop(const struct sipauth_client *client)
{
    unsigned qops = client->offer.challenge.qops;

    if ((qops & SIPAUTH_QOP_AUTH_INT) != 0 &&
        (client->login.prefers_auth_int || (qops & SIPAUTH_QOP_AUTH) == 0))
        return SIPAUTH_QOP_AUTH_INT;
    return qops != 0 ? SIPAUTH_QOP_AUTH : SIPAUTH_QOP_NONE;
}

static bool advance(struct sipauth_client *client, const struct sipauth_request *request)
{
    struct sipauth_credentials *sent = &client->sent;
    slice next_nonce = sipauth_text(client->next_nonce);
    char count[sizeof(uint32_t)];

    if (next_nonce.len > 0 && !slice_equal(next_nonce, sent->nonce)) {
        sent->nonce = keep_text(client->nonce, next_nonce);
        sent->nonce_count = 0;
    }
    if (sent->nonce_count == UINT32_MAX)
        return false;
    sent->algorithm = client->offer.challenge.algorithm;
    /* RFC 7616 section 3.4.2 makes the session key once, and many servers make it each time. */
    if (sent->nonce_count == 0 || !algorithm_is_session(sent->algorithm))
        sent->cnonce = keep_text(client->cnonce, request->cnonce);
    write_big_endian(&WRITER_ON(count), ++sent->nonce_count, sizeof(count));
    hex_encode(client->nc, count, sizeof(count));
    sent->nc = (slice){client->nc, sizeof(client->nc)};
    sent->uri = keep_text(client->uri, request->uri);
    sent->qop = choose_qop(client);
    return true;
}

/* RFC 8187 section 3.2. */
static void write_extended_name(struct writer *out, slice name)
{
    static const char DIGITS[] = "0123456789ABCDEF";

    write_literal(out, "username*=UTF-8''");
    for (size_t i = 0; i < name.len; i++) {
        char c = name.ptr[i];
        const char escape[] = {'%', DIGITS[(uint8_t)c >> 4], DIGITS[(uint8_t)c & 0xf]};

        if (ascii_is_alpha(c) || ascii_is_digit(c) || slice_contains(SLICE("-._~"), c))
            write_char(out, c);
        else
            write_slice(out, (slice){escape, sizeof(escape)});
    }
}

/* SIP allows UTF-8 between quotes, so username* is only for servers that show they know it. */
static bool write_username(struct writer *out, const struct sipauth_client *client)
{
    const struct sipauth_challenge *challenge = &client->offer.challenge;
    enum sipauth_hash hash = sipauth_algorithm_hash(challenge->algorithm);
    slice name = client->login.username;
    uint8_t userhash[SIPAUTH_HASH_MAX];

    if (challenge->userhash) {
        if (!sipauth_userhash(client->hasher, hash, name, challenge->realm, userhash))
            return false;
        write_literal(out, "username=\"");
        write_hex(out, userhash, sipauth_hash_size(hash));
        write_literal(out, "\", userhash=true");
    } else if (has_control_character(name) || (client->offer.is_utf8 && !is_ascii(name))) {
        write_extended_name(out, name);
    } else {
        write_literal(out, "username=");
        write_quoted(out, name);
    }
    return true;
}

static void write_params(struct writer *out, const struct sipauth_client *client, slice response)
{
    const struct sipauth_challenge *challenge = &client->offer.challenge;
    const struct sipauth_credentials *sent = &client->sent;

    write_quoted_param(out, "realm", challenge->realm);
    write_quoted_param(out, "nonce", sent->nonce);
    write_quoted_param(out, "uri", sent->uri);
    write_quoted_param(out, "response", response);
    write_token_param(out, "algorithm", client->offer.algorithm_name);
    if (sent->qop != SIPAUTH_QOP_NONE) {
        write_token_param(out, "qop", qop_name(sent->qop));
        write_token_param(out, "nc", sent->nc);
    }
    if (sent->qop != SIPAUTH_QOP_NONE || algorithm_is_session(sent->algorithm))
        write_quoted_param(out, "cnonce", sent->cnonce);
    write_quoted_param(out, "opaque", challenge->opaque);
    if (challenge->scheme != SIPAUTH_SCHEME_PLAIN && !challenge->scheme_in_nonce) {
        write_token_param(out, "pwd-algo", sipauth_text(sipauth_scheme_name(challenge->scheme)));
        write_quoted_param(out, "pwd-param", challenge->scheme_param);
    }
    if (client->choice == SIPAUTH_WILL_RESYNCHRONISE) {
        write_literal(out, ", auts=\"");
        write_base64(out, client->sim.auts, sizeof(client->sim.auts));
        write_char(out, '"');
    }
}

static void show_derived(const struct sipauth_client *client, struct sipauth_answer *answer)
{
    const struct sipauth_challenge *challenge = &client->offer.challenge;

    if (challenge->scheme != SIPAUTH_SCHEME_PLAIN)
        memcpy(answer->derived, client->derived.a3, sizeof(answer->derived));
    else if (algorithm_is_aka(challenge->algorithm) && client->choice == SIPAUTH_WILL_LOG_IN)
        hex_encode(answer->derived, client->sim.result.res, sizeof(client->sim.result.res));
}

bool sipauth_client_answer(struct sipauth_client *client, const struct sipauth_request *request,
                           struct sipauth_answer *answer)
{
    struct writer out = {.data = answer->value, .capacity = SIPAUTH_ANSWER_MAX};

    memset(answer, 0, sizeof(*answer));
    client->has_answered = false;
    /* An empty method would give the server the rspauth that it has to prove. */
    if (client->choice == SIPAUTH_NOTHING_USABLE || client->choice == SIPAUTH_CHOICE_FAILED ||
        request->method.len == 0 || !is_field(request->uri, SIPAUTH_URI_MAX) ||
        !is_field(request->cnonce, SIPAUTH_CNONCE_MAX) || !is_ascii(request->cnonce) ||
        !advance(client, request))
        return false;
    /* TS 24.229 section 5.1.1.5.3: a SIM that does not believe the network sends no response. */
    bool hashed = client->choice == SIPAUTH_WILL_REJECT_NETWORK ||
                  sipauth_digest(client->hasher, &client->sent, client->ha1, request->method,
                                 request->body, &answer->steps);
    write_literal(&out, "Digest ");
    hashed = hashed && write_username(&out, client);
    write_params(&out, client, sipauth_text(answer->steps.response));
    show_derived(client, answer);
    client->has_answered = hashed && !out.overflowed;
    if (!client->has_answered)
        OPENSSL_cleanse(answer, sizeof(*answer));
    return client->has_answered;
}

/* RFC 7616 section 3.5. After AUTS the password is empty, so anyone could make the proof. */
static bool rspauth_holds(struct sipauth_client *client, slice rspauth, slice body)
{
    if (!client->has_answered || client->choice != SIPAUTH_WILL_LOG_IN)
        return false;
    struct sipauth_credentials claimed = client->sent;

    claimed.response = rspauth;
    /* Otherwise sipauth_verify() would also try the formula that we did not use. */
    if (claimed.qop == SIPAUTH_QOP_NONE)
        claimed.nc = SLICE_ABSENT;
    return sipauth_verify(client->hasher, &claimed, client->ha1, SLICE(""), body) == SIPAUTH_MATCH;
}

enum sipauth_proof sipauth_client_check(struct sipauth_client *client, slice info, slice body)
{
    char space[SIPAUTH_CHALLENGE_MAX];
    struct writer decoded = WRITER_ON(space);
    slice rspauth = SLICE_ABSENT;
    slice next_nonce = SLICE_ABSENT;
    const struct auth_param wanted[] = {{SLICE_INIT("rspauth"), &rspauth},
                                        {SLICE_INIT("nextnonce"), &next_nonce}};

    if (auth_params_parse(info, wanted, COUNT_OF(wanted), &decoded) != NULL ||
        (rspauth.ptr != NULL && !rspauth_holds(client, rspauth, body)))
        return SIPAUTH_PROOF_FALSE;
    /* An AKA nonce is a new challenge, which only sipauth_client_choose() may put to the SIM. */
    if (client->has_answered && !algorithm_is_aka(client->sent.algorithm) &&
        is_field(next_nonce, SIPAUTH_CHALLENGE_MAX))
        slice_to_string(next_nonce, client->next_nonce, sizeof(client->next_nonce));
    /* Without qop it covers no cnonce, so it may be a recording. */
    return rspauth.ptr != NULL && client->sent.qop != SIPAUTH_QOP_NONE ? SIPAUTH_PROOF_HELD
                                                                       : SIPAUTH_PROOF_ABSENT;
}
