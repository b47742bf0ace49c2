#include "auth/challenge.h"

#include "auth/client_rules.h"
#include "auth/verify.h"
#include "digest/challenge.h"
#include "digest/mac.h"
#include "digest/scheme.h"

/* RFC 4169 section 4.1 prefers AKAv2. */
static const struct algorithm_list AKA_ORDER = {
    .order = {SIPAUTH_AKAV2_MD5, SIPAUTH_AKAV1_SHA256, SIPAUTH_AKAV1_MD5}, .count = 3};

struct subject {
    const struct realm *realm;
    const struct account *account; /* NULL if there is none */
    struct unanswered_key client;
    slice name;
    char user[USER_NAME_MAX];
};

struct offer {
    struct sipauth_challenge challenge; /* but for the algorithm */
    const struct algorithm_list *order;
    algorithm_set algorithms;
    char nonce[NONCE_TEXT_MAX];
    char param[SIPAUTH_PARAM_MAX];
};

static void find_subject(const struct auth *auth, const struct message *request,
                         const struct verdict *verdict, struct subject *subject)
{
    slice realm = verdict_text(&verdict->realm);

    subject->client = unanswered_key_of(auth->parts.unanswered, request, realm);
    subject->realm = realm_by_name(auth->parts.config, realm);
    subject->name = verdict->user_is_login
                        ? (slice){verdict->user.bytes, verdict->user.len}
                        : sip_claimed_user(&request->sip, subject->user, sizeof(subject->user));
    /* A login is never an alias, but two ways to ask about one name must get one answer. */
    subject->account = account_by_name_or_alias(auth->accounts, realm, subject->name);
}

/* The same for the same name, also after a restart, as a real account's salt is. */
static bool make_up_param(struct auth *auth, const struct subject *subject,
                          const struct account_kind *kind, struct offer *offer)
{
    uint8_t entropy[SALT_ENTROPY_SIZE];
    struct writer param = WRITER_ON(offer->param);

    for (size_t done = 0; done < sizeof(entropy); done += MAC_SIZE) {
        const slice fields[] = {subject->realm->name, subject->name, {&(char){(char)done}, 1}};

        if (!mac_fields(auth->decoy_key, fields, COUNT_OF(fields), entropy + done))
            return false;
    }
    write_param_like(&param, kind->scheme, sipauth_text(kind->model), entropy);
    offer->challenge.scheme = kind->scheme;
    offer->challenge.scheme_param = writer_text(&param);
    return true;
}

static algorithm_set narrow(struct auth *auth, const struct subject *subject, algorithm_set allowed)
{
    const algorithm_set md5 = algorithm_bit(SIPAUTH_MD5);
    bool has_rule;
    algorithm_set offered =
        clients_narrow(auth->parts.config, &subject->client.request->sip, allowed, &has_rule);

    if (!has_rule && subject->realm->md5_fallback && (offered & md5) != 0 && offered != md5 &&
        unanswered_wants_md5(auth->parts.unanswered, &subject->client))
        return md5;
    return offered;
}

/* An account that can use nothing that the realm offers is offered what an unknown one is. */
static enum auc_result offer_password(struct auth *auth, const struct message *request,
                                      const struct subject *subject,
                                      const struct account_kind *usual, struct offer *offer)
{
    const struct account *account = subject->account;
    struct sipauth_challenge *challenge = &offer->challenge;
    algorithm_set policy = subject->realm->algorithms.set;
    algorithm_set usable = account == NULL
                               ? 0
                               : policy & account_usable_algorithms(account, NAME_PLAIN) &
                                     algorithms_under_pin(subject->realm, account);
    struct writer nonce = WRITER_ON(offer->nonce);

    /* For a real account too, so that the time taken is the same. */
    if (usual->scheme != SIPAUTH_SCHEME_PLAIN && !make_up_param(auth, subject, usual, offer))
        return AUC_FAILED;
    if (account != NULL) {
        challenge->scheme = account->scheme;
        challenge->scheme_param = sipauth_text(account->scheme_param);
    }
    if (challenge->scheme != SIPAUTH_SCHEME_PLAIN && challenge->scheme_in_nonce)
        write_nonce_prefix(&nonce, challenge->scheme, challenge->scheme_param);
    if (!nonces_append(&auth->nonces, subject->realm, &request->flow.peer, &nonce))
        return AUC_FAILED;
    challenge->nonce = writer_text(&nonce);
    offer->order = &subject->realm->algorithms;
    offer->algorithms = narrow(auth, subject, usable != 0 ? usable : policy);
    return AUC_ISSUED;
}

/* Without the key, a vector cannot be told from random bytes, but for its AMF. */
static enum auc_result make_up_vector(struct auth *auth, const struct account_kind *usual,
                                      struct vector *vector)
{
    enum { AMF_OFFSET = 6 };

    if (!auth->auc.random(&vector->challenge, sizeof(vector->challenge)))
        return AUC_FAILED;
    vector->challenge.autn[AMF_OFFSET] = (uint8_t)(usual->amf >> 8);
    vector->challenge.autn[AMF_OFFSET + 1] = (uint8_t)usual->amf;
    return AUC_ISSUED;
}

static enum auc_result offer_aka(struct auth *auth, const struct message *request,
                                 const struct subject *subject, const struct account_kind *usual,
                                 struct offer *offer)
{
    const struct account *account = subject->account;
    struct vector vector = {.nonce = store_next_nonce(auth->parts.store)};
    struct writer nonce = WRITER_ON(offer->nonce);
    enum auc_result result = account != NULL ? auc_issue(&auth->auc, account, &vector)
                                             : make_up_vector(auth, usual, &vector);

    if (result != AUC_ISSUED)
        return result;
    if (!nonces_write_aka(&auth->nonces, subject->realm, &request->flow.peer, &vector, &nonce))
        return AUC_FAILED;
    offer->challenge.nonce = writer_text(&nonce);
    offer->order = &AKA_ORDER;
    offer->algorithms = account != NULL ? account_usable_algorithms(account, NAME_PLAIN) &
                                              algorithms_under_pin(subject->realm, account)
                                        : 0;
    if (offer->algorithms == 0)
        offer->algorithms = algorithm_bit(SIPAUTH_AKAV1_MD5);
    return AUC_ISSUED;
}

/* RFC 8760 section 2.3: one header for each algorithm, the most preferred first. `out` is empty. */
static bool write_offer(struct writer *out, const struct sip_message *request,
                        const struct offer *offer)
{
    slice head = SLICE_ABSENT;

    for (size_t i = 0; i < offer->order->count; i++) {
        enum sipauth_algorithm algorithm = offer->order->order[i];

        if ((offer->algorithms & algorithm_bit(algorithm)) == 0)
            continue;
        if (head.ptr != NULL) {
            write_slice(out, head);
        } else {
            write_slice(out, request->method == SIP_REGISTER ? SLICE("WWW-Authenticate: ")
                                                             : SLICE("Proxy-Authenticate: "));
            write_challenge_head(out, &offer->challenge);
            head = writer_text(out);
        }
        write_slice(out, algorithm_name(algorithm));
        write_challenge_tail(out, &offer->challenge);
        write_literal(out, "\r\n");
    }
    return !out->overflowed;
}

enum auc_result auth_challenge(struct auth *auth, const struct message *request,
                               const struct verdict *verdict, struct writer *out,
                               const struct account **sim)
{
    const struct account_kind *usual =
        decoy_profile_commonest(&auth->accounts->decoy_profile, verdict_text(&verdict->realm));
    struct subject subject;
    struct offer offer;

    find_subject(auth, request, verdict, &subject);
    if (subject.realm == NULL)
        return AUC_FAILED;
    offer.challenge = (struct sipauth_challenge){
        .realm = subject.realm->name,
        .opaque = subject.realm->opaque,
        .qops = subject.realm->qops,
        .stale = reason_info(verdict->reason)->stale,
        .userhash = subject.realm->userhash,
        .scheme_in_nonce = subject.realm->scheme_in_nonce,
    };
    bool has_sim = subject.account != NULL ? subject.account->has_sim : usual->has_sim;
    enum auc_result result =
        (has_sim ? offer_aka : offer_password)(auth, request, &subject, usual, &offer);

    *sim = subject.account;
    if (result != AUC_ISSUED)
        return result;
    if (!write_offer(out, &request->sip, &offer))
        return AUC_FAILED;
    if (verdict->reason == REASON_NO_CREDENTIALS)
        unanswered_note_challenge(auth->parts.unanswered, &subject.client, offer.algorithms);
    return AUC_ISSUED;
}

void auth_wait_for_sim(struct auth *auth, const struct account *sim, struct auc_waiter *waiter)
{
    auc_wait(&auth->auc, sim, waiter);
}
