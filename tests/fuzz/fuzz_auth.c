/*
 * One value, read as credentials, as a challenge and as a stored hash. After a form feed comes the
 * Authentication-Info that the client gets for its answer to that challenge.
 */
#include "fuzz.h"
#include "support_sip.h"

#include "digest/algorithm.h"
#include "digest/params.h"
#include "digest/scheme.h"
#include "sipauth/client.h"

static const struct sipauth_aka_keys KEYS = {.k = {1}, .opc = {2}};
static const slice NAME = SLICE_INIT("j\xc3\xbcrgen \"j\"");
static const slice PASSWORD = SLICE_INIT("secret");
static const struct sipauth_request REQUEST = {SLICE_INIT("INVITE"), SLICE_INIT("sip:b@h"),
                                               SLICE_INIT("body"), SLICE_INIT("c")};

static enum sipauth_match verify(struct sipauth_credentials *credentials, const uint8_t *ha1,
                                 slice method)
{
    return sipauth_verify(hasher(), credentials, ha1, method, REQUEST.body);
}

/* The secret depends on the whole value, so no value can hold the right response. */
static void check_verifying(struct sipauth_credentials *credentials, slice value)
{
    uint8_t ha1[SIPAUTH_HASH_MAX];
    struct sipauth_steps steps;

    assert_true(sipauth_ha1(hasher(), SIPAUTH_HASH_SHA256, NAME, value, PASSWORD, ha1));
    assert_int_not_equal(verify(credentials, ha1, REQUEST.method), SIPAUTH_MATCH);
    if (credentials->algorithm == SIPAUTH_UNKNOWN_ALGORITHM)
        return;
    assert_true(sipauth_digest(hasher(), credentials, ha1, REQUEST.method, REQUEST.body, &steps));
    credentials->response = exact(steps.response);
    bool has_unknown_qop = credentials->qop == SIPAUTH_QOP_NONE && credentials->qop_name.len > 0;
    assert_int_equal(verify(credentials, ha1, REQUEST.method),
                     has_unknown_qop ? SIPAUTH_MISMATCH : SIPAUTH_MATCH);
    assert_int_equal(verify(credentials, ha1, SLICE("BYE")), SIPAUTH_MISMATCH);
}

static bool check_credentials(slice value)
{
    struct sipauth_credentials *parsed = scratch(sizeof(*parsed));
    const char *problem;
    enum sipauth_parse_result result = sipauth_credentials_parse(value, parsed, &problem);

    assert_int_equal(problem != NULL, result == SIPAUTH_MALFORMED);
    if (result != SIPAUTH_PARSED)
        return false;
    const slice parts[] = {parsed->username, parsed->realm,          parsed->nonce,    parsed->uri,
                           parsed->response, parsed->algorithm_name, parsed->qop_name, parsed->nc,
                           parsed->cnonce,   parsed->opaque,         parsed->auts};
    for (size_t i = 0; i < COUNT_OF(parts); i++)
        assert_true(is_inside(value, parts[i]) ||
                    is_inside((slice){parsed->decoded, sizeof(parsed->decoded)}, parts[i]));
    assert_false(has_control_character(parsed->cnonce));
    check_verifying(parsed, value);
    return true;
}

/* For a challenge that the client is willing to answer. */
static void check_rewriting(const struct sipauth_challenge *challenge)
{
    char space[SIPAUTH_CHALLENGE_MAX];
    slice value = {space, sipauth_challenge_write(challenge, space, sizeof(space))};
    struct sipauth_offer again;
    const char *problem;

    if (value.len == 0)
        return;
    assert_int_equal(sipauth_challenge_parse(exact_copy(value), &again, &problem), SIPAUTH_PARSED);
    assert_slice(again.challenge.realm, challenge->realm);
    assert_slice(again.challenge.nonce, challenge->nonce);
    assert_slice(again.challenge.opaque, challenge->opaque);
    assert_int_equal(again.challenge.algorithm, challenge->algorithm);
    assert_int_equal(again.challenge.scheme, challenge->scheme);
    assert_int_equal(again.challenge.stale, challenge->stale);
    assert_int_equal(again.challenge.userhash, challenge->userhash);
}

/* The server's side must read in the answer what the client meant, whatever the challenge held. */
static void check_answer(struct sipauth_client *client, const struct sipauth_challenge *challenge,
                         slice info)
{
    struct sipauth_answer answer;
    struct sipauth_credentials sent;
    uint8_t ha1[SIPAUTH_HASH_MAX];
    const char *problem;

    assert_true(sipauth_client_answer(client, &REQUEST, &answer));
    slice value = exact(answer.value);
    assert_false(has_control_character(value));
    if (sipauth_credentials_parse(value, &sent, &problem) != SIPAUTH_PARSED) {
        expect(value.len > sizeof(sent.decoded), "%s: %s", problem, answer.value);
        return;
    }
    assert_slice(sent.realm, challenge->realm);
    assert_slice(sent.nonce, challenge->nonce);
    assert_slice(sent.opaque, challenge->opaque);
    assert_slice(sent.uri, REQUEST.uri);
    assert_true(sent.userhash || slice_equal(sent.username, NAME));
    assert_int_equal(sent.algorithm, challenge->algorithm);
    if (!algorithm_is_aka(sent.algorithm)) {
        bool is_plain = challenge->scheme == SIPAUTH_SCHEME_PLAIN;

        assert_true(sipauth_ha1(hasher(), sipauth_algorithm_hash(sent.algorithm), NAME, sent.realm,
                                is_plain ? PASSWORD : sipauth_text(answer.derived), ha1));
        assert_int_equal(verify(&sent, ha1, REQUEST.method), SIPAUTH_MATCH);
    }
    assert_int_not_equal(sipauth_client_check(client, info, SLICE("")), SIPAUTH_PROOF_HELD);
    assert_true(sipauth_client_answer(client, &REQUEST, &answer));
    assert_false(has_control_character(sipauth_text(answer.value)));
}

static bool check_challenge(slice value, slice info)
{
    struct sipauth_offer offer;
    const char *problem;
    enum sipauth_parse_result result = sipauth_challenge_parse(value, &offer, &problem);

    assert_int_equal(problem != NULL, result == SIPAUTH_MALFORMED);
    if (result != SIPAUTH_PARSED)
        return false;
    struct sipauth_client *client = sipauth_client_new(
        &(struct sipauth_login){.username = NAME, .password = PASSWORD, .sim = &KEYS});
    assert_non_null(client);
    bool is_usable = sipauth_client_objection(client, value) == NULL;
    if (is_usable)
        check_rewriting(&offer.challenge);
    /* A scheme with a cost of the server's choice may take a second. */
    if (!scheme_info(offer.challenge.scheme)->param_is_setting) {
        enum sipauth_choice choice = sipauth_client_choose(client, &value, 1, NULL);

        assert_int_equal(choice != SIPAUTH_NOTHING_USABLE, is_usable);
        if (is_usable && choice != SIPAUTH_CHOICE_FAILED)
            check_answer(client, &offer.challenge, info);
    }
    sipauth_client_free(client);
    return is_usable;
}

/* Its parameter will go out in challenges. */
static bool check_stored_hash(slice value)
{
    struct sipauth_derived derived;

    if (!sipauth_scheme_read(value, &derived))
        return false;
    assert_true(scheme_param_is_valid(derived.scheme, sipauth_text(derived.param)));
    assert_null(strpbrk(derived.param, "\"\\:\r\n"));
    return true;
}

static bool check(slice input)
{
    slice value = exact_copy(slice_split(&input, '\f'));
    bool is_taken = check_credentials(value);

    is_taken |= check_challenge(value, exact_copy(input));
    return check_stored_hash(value) || is_taken;
}

const struct fuzz_target TARGET = {.check = check};
