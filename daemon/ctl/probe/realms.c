#include "ctl/probe/realms.h"

#include <openssl/crypto.h>

#include "base/random.h"
#include "ctl/probe/transaction.h"
#include "digest/client.h"
#include "digest/params.h"
#include "text/encoding.h"

enum { CNONCE_BYTES = 16 };

/* What has come of one response so far. */
struct round {
    const struct sip_message *response;
    bool is_settled[PROBE_REALMS_MAX];
    bool has_chosen;
    bool is_refused;
    bool cannot_hash;
    const char *first_objection;
};

bool realms_open(struct realms *realms, const struct sipauth_login *login, struct report *report,
                 struct error *error)
{
    *realms = (struct realms){.login = login, .report = report, .judge = sipauth_client_new(login)};
    return realms->judge != NULL || fail(error, "out of memory");
}

void realms_close(struct realms *realms)
{
    sipauth_client_free(realms->judge);
    for (size_t i = 0; i < realms->count; i++)
        sipauth_client_free(realms->items[i].client);
}

void realms_forget(struct realms *realms)
{
    for (size_t i = 0; i < realms->count; i++)
        realms->items[i].choice = SIPAUTH_NOTHING_USABLE;
}

static struct probed_realm *find_or_add(struct realms *realms, slice name, bool is_proxy)
{
    struct probed_realm *realm = realms->items;

    for (; realm < realms->items + realms->count; realm++) {
        if (realm->is_proxy == is_proxy && slice_equal(name, sipauth_text(realm->name)))
            return realm;
    }
    if (realms->count == PROBE_REALMS_MAX ||
        !slice_to_string(name, realm->name, sizeof(realm->name)))
        return NULL;
    realm->is_proxy = is_proxy;
    realm->client = sipauth_client_new(realms->login);
    if (realm->client == NULL)
        return NULL;
    realms->count++;
    return realm;
}

static bool has_better(const struct realms *realms, const struct sip_message *response, slice value,
                       bool is_proxy)
{
    struct sip_cursor others =
        sip_cursor(response, is_proxy ? SIP_PROXY_AUTHENTICATE : SIP_WWW_AUTHENTICATE);
    slice other;

    while (sip_next_value(&others, &other)) {
        if (client_must_prefer(realms->judge, other, value))
            return true;
    }
    return false;
}

/* Returns NULL if the challenge is chosen, and otherwise why not. */
static const char *consider(struct realms *realms, struct round *round, slice value, bool is_proxy)
{
    const char *objection = sipauth_client_objection(realms->judge, value);
    struct sipauth_offer offer;

    if (objection != NULL || sipauth_challenge_parse(value, &offer, &objection) != SIPAUTH_PARSED)
        return objection;
    if (has_better(realms, round->response, value, is_proxy))
        return "AKAv2 is offered too";
    struct probed_realm *realm = find_or_add(realms, offer.challenge.realm, is_proxy);
    if (realm == NULL)
        return "there is no room for another realm";
    if (round->is_settled[realm - realms->items])
        return "an earlier one has the same realm";
    round->is_settled[realm - realms->items] = true;
    /* A second try would only count as another guess. A nonce that we reused may just be spent. */
    if (realm->choice == SIPAUTH_WILL_LOG_IN && realm->answers == 1 && !offer.challenge.stale) {
        round->is_refused = true;
        return "it follows our answer, and is not stale";
    }
    /* There is one SIM, so a vector that one realm has used is old to the others. */
    realm->client->sim = realms->judge->sim;
    realm->choice = sipauth_client_choose(realm->client, &value, 1, NULL);
    realms->judge->sim = realm->client->sim;
    realm->algorithm = offer.challenge.algorithm;
    realm->answers = 0;
    if (sipauth_client_sqn(realm->client) > realms->report->sqn)
        realms->report->sqn = sipauth_client_sqn(realm->client);
    if (realm->choice == SIPAUTH_CHOICE_FAILED) {
        round->cannot_hash = true;
        return "hashing failed";
    }
    round->has_chosen = true;
    return NULL;
}

/* RFC 3261 section 16.7: a proxy that forked may put both kinds in one response. */
bool realms_take_challenges(struct realms *realms, const struct sip_message *response,
                            struct error *error)
{
    struct round round = {.response = response};

    for (size_t i = 0; i < response->header_count; i++) {
        struct sip_header header = sip_header_at(response, i);

        if (header.id != SIP_WWW_AUTHENTICATE && header.id != SIP_PROXY_AUTHENTICATE)
            continue;
        const char *objection =
            consider(realms, &round, header.value, header.id == SIP_PROXY_AUTHENTICATE);
        report_challenge(realms->report, header.value, objection);
        if (round.first_objection == NULL)
            round.first_objection = objection;
    }
    if (round.cannot_hash)
        return fail(error, "the secret cannot be hashed as the challenge asks");
    if (round.is_refused)
        return fail(error, "the server refused the credentials");
    if (round.has_chosen)
        return true;
    if (round.first_objection == NULL)
        return fail(error, "the %u has no challenge", response->status);
    return fail(error, "no challenge can be answered; of the first: %s", round.first_objection);
}

static bool write_answer(struct realms *realms, struct probed_realm *realm, slice uri,
                         struct writer *out, struct error *error)
{
    uint8_t entropy[CNONCE_BYTES];
    char cnonce[2 * CNONCE_BYTES];
    const struct sipauth_request request = {
        .method = SLICE_INIT("REGISTER"), .uri = uri, .cnonce = {cnonce, sizeof(cnonce)}};
    struct sipauth_answer answer;

    if (!random_system(entropy, sizeof(entropy)))
        return fail(error, "OpenSSL has no random numbers");
    hex_encode(cnonce, entropy, sizeof(entropy));
    if (!sipauth_client_answer(realm->client, &request, &answer))
        return fail(error, "the answer cannot be computed");
    realm->answers++;
    write_string(out, realm->is_proxy ? "Proxy-Authorization: " : "Authorization: ");
    write_string(out, answer.value);
    write_literal(out, "\r\n");
    report_answer(realms->report, realm->choice, &answer);
    OPENSSL_cleanse(&answer, sizeof(answer));
    return true;
}

/* TS 24.229 section 5.1.1.2.2: the network needs the private identity to make a vector. */
static void write_announcement(struct writer *out, const struct sipauth_login *login, slice uri)
{
    write_literal(out, "Authorization: Digest username=");
    write_quoted(out, login->username);
    write_quoted_param(out, "realm",
                       login->realm.ptr != NULL ? login->realm : slice_skip(uri, strlen("sip:")));
    write_quoted_param(out, "uri", uri);
    write_literal(out, ", nonce=\"\", response=\"\"\r\n");
}

static bool is_answered(const struct probed_realm *realm)
{
    return realm->choice != SIPAUTH_NOTHING_USABLE;
}

static bool answers_registrar(const struct realms *realms)
{
    for (size_t i = 0; i < realms->count; i++) {
        if (is_answered(&realms->items[i]) && !realms->items[i].is_proxy)
            return true;
    }
    return false;
}

bool realms_write_answers(struct realms *realms, slice uri, struct writer *out, struct error *error)
{
    if (realms->login->sim != NULL && !answers_registrar(realms))
        write_announcement(out, realms->login, uri);
    for (size_t i = 0; i < realms->count; i++) {
        if (is_answered(&realms->items[i]) &&
            !write_answer(realms, &realms->items[i], uri, out, error))
            return false;
    }
    return true;
}

bool realms_check_network(const struct realms *realms, struct error *error)
{
    for (size_t i = 0; i < realms->count; i++) {
        if (realms->items[i].choice == SIPAUTH_WILL_REJECT_NETWORK)
            return fail(error, "the SIM rejects the network: AUTN was not made with these keys");
    }
    return true;
}

bool realms_check_freshness(const struct realms *realms, struct error *error)
{
    for (size_t i = 0; i < realms->count; i++) {
        if (realms->items[i].choice == SIPAUTH_WILL_RESYNCHRONISE)
            return fail(error, "the server took AUTS for a login, and sent no fresh challenge");
    }
    return true;
}

/* The header names no realm, so it holds if it does for any that we answered. */
static enum sipauth_proof check_info(struct realms *realms, bool is_proxy, slice info, slice body)
{
    enum sipauth_proof proof = SIPAUTH_PROOF_ABSENT;

    for (size_t i = 0; i < realms->count && proof != SIPAUTH_PROOF_HELD; i++) {
        if (is_answered(&realms->items[i]) && realms->items[i].is_proxy == is_proxy)
            proof = sipauth_client_check(realms->items[i].client, info, body);
    }
    return proof;
}

static enum sipauth_proof check_infos(struct realms *realms, bool is_proxy,
                                      const struct sip_message *response)
{
    slice name = is_proxy ? SLICE("Proxy-Authentication-Info") : SLICE("Authentication-Info");
    enum sipauth_proof proof = SIPAUTH_PROOF_ABSENT;
    size_t index = 0;
    slice info;

    while (proof != SIPAUTH_PROOF_FALSE && next_header_named(response, name, &index, &info)) {
        enum sipauth_proof each = check_info(realms, is_proxy, info, response->body);

        proof = each != SIPAUTH_PROOF_ABSENT ? each : proof;
    }
    return proof;
}

/* A proxy's proof does not vouch for a registrar that has challenged too. */
void realms_note_acceptance(struct realms *realms, const struct sip_message *response)
{
    struct report *report = realms->report;
    bool by_proxy = !answers_registrar(realms);

    report->proof = check_infos(realms, !by_proxy, response) == SIPAUTH_PROOF_FALSE
                        ? SIPAUTH_PROOF_FALSE
                        : check_infos(realms, by_proxy, response);
    for (size_t i = realms->count; i-- > 0;) {
        if (is_answered(&realms->items[i]) && realms->items[i].is_proxy == by_proxy)
            report->algorithm = realms->items[i].algorithm;
    }
}
