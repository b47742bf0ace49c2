/* The challenge for one account, or for a name that is made to look like one. */
#include <stdlib.h>

#include "digest/challenge.h"
#include "digest/mac.h"
#include "digest/scheme.h"
#include "base/container.h"
#include "auth/attempt.h"
#include "auth/client_rules.h"

/* Anyone can make a challenge wait, so this is memory that strangers can hold for a moment. */
enum { WAITING_MAX = 1024 };

/* RFC 4169 section 4.1 prefers AKAv2. */
static const struct algorithm_list AKA_ORDER = {
    .order = {SIPAUTH_AKAV2_MD5, SIPAUTH_AKAV1_SHA256, SIPAUTH_AKAV1_MD5}, .count = 3};

struct subject {
    const struct realm *realm;
    const struct account *account; /* NULL if there is none */
    struct asker asker;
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

struct waiting_challenge {
    struct centre_waiter waiter;
    struct gate *gate;
    struct message *request;
    struct verdict verdict;
    challenge_listener *done;
    void *context;
};

static void find_subject(const struct gate *gate, const struct message *request,
                         const struct verdict *verdict, struct subject *subject)
{
    slice realm = verdict_text(&verdict->realm);

    subject->asker = silence_asker(&gate->watch->silence, request, realm);
    subject->realm = realm_by_name(gate->config, realm);
    subject->name = verdict->user_is_login
                        ? (slice){verdict->user.bytes, verdict->user.len}
                        : sip_claimed_user(&request->sip, subject->user, sizeof(subject->user));
    /* A login is never an alias, but two ways to ask about one name must get one answer. */
    subject->account = account_by_name_or_alias(gate->accounts, realm, subject->name);
}

/* The same for the same name, also after a restart, as a real account's salt is. */
static bool make_up_param(struct gate *gate, const struct subject *subject,
                          const struct account_kind *kind, struct offer *offer)
{
    uint8_t entropy[SALT_ENTROPY_SIZE];
    struct writer param = WRITER_ON(offer->param);

    for (size_t done = 0; done < sizeof(entropy); done += MAC_SIZE) {
        const slice fields[] = {subject->realm->name, subject->name, {&(char){(char)done}, 1}};

        if (!mac_fields(gate->decoy_key, fields, COUNT_OF(fields), entropy + done))
            return false;
    }
    write_param_like(&param, kind->scheme, sipauth_text(kind->model), entropy);
    offer->challenge.scheme = kind->scheme;
    offer->challenge.scheme_param = writer_text(&param);
    return true;
}

static algorithm_set narrow(struct gate *gate, const struct subject *subject, algorithm_set allowed)
{
    const algorithm_set md5 = algorithm_bit(SIPAUTH_MD5);
    bool has_rule;
    algorithm_set offered =
        clients_narrow(gate->config, &subject->asker.request->sip, allowed, &has_rule);

    if (!has_rule && subject->realm->md5_fallback && (offered & md5) != 0 && offered != md5 &&
        silence_wants_md5(&gate->watch->silence, &subject->asker))
        return md5;
    return offered;
}

/* An account that can use nothing that the realm offers is offered what an unknown one is. */
static enum centre_result offer_password(struct gate *gate, const struct message *request,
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
    if (usual->scheme != SIPAUTH_SCHEME_PLAIN && !make_up_param(gate, subject, usual, offer))
        return CENTRE_FAILED;
    if (account != NULL) {
        challenge->scheme = account->scheme;
        challenge->scheme_param = sipauth_text(account->scheme_param);
    }
    if (challenge->scheme != SIPAUTH_SCHEME_PLAIN && challenge->scheme_in_nonce)
        write_nonce_prefix(&nonce, challenge->scheme, challenge->scheme_param);
    if (!nonces_append(&gate->nonces, subject->realm, &request->flow.peer, &nonce))
        return CENTRE_FAILED;
    challenge->nonce = writer_text(&nonce);
    offer->order = &subject->realm->algorithms;
    offer->algorithms = narrow(gate, subject, usable != 0 ? usable : policy);
    return CENTRE_ISSUED;
}

/* Without the key, a vector cannot be told from random bytes, but for its AMF. */
static enum centre_result make_up_vector(struct gate *gate, const struct account_kind *usual,
                                         struct vector *vector)
{
    enum { AMF_OFFSET = 6 };

    if (!gate->centre.random(&vector->challenge, sizeof(vector->challenge)))
        return CENTRE_FAILED;
    vector->challenge.autn[AMF_OFFSET] = (uint8_t)(usual->amf >> 8);
    vector->challenge.autn[AMF_OFFSET + 1] = (uint8_t)usual->amf;
    return CENTRE_ISSUED;
}

static enum centre_result offer_aka(struct gate *gate, const struct message *request,
                                    const struct subject *subject, const struct account_kind *usual,
                                    struct offer *offer)
{
    const struct account *account = subject->account;
    struct vector vector = {.nonce = nonces_next(&gate->nonces)};
    struct writer nonce = WRITER_ON(offer->nonce);
    enum centre_result result = account != NULL ? centre_issue(&gate->centre, account, &vector)
                                                : make_up_vector(gate, usual, &vector);

    if (result != CENTRE_ISSUED)
        return result;
    if (!nonces_write_aka(&gate->nonces, subject->realm, &request->flow.peer, &vector, &nonce))
        return CENTRE_FAILED;
    offer->challenge.nonce = writer_text(&nonce);
    offer->order = &AKA_ORDER;
    offer->algorithms = account != NULL ? account_usable_algorithms(account, NAME_PLAIN) &
                                              algorithms_under_pin(subject->realm, account)
                                        : 0;
    if (offer->algorithms == 0)
        offer->algorithms = algorithm_bit(SIPAUTH_AKAV1_MD5);
    return CENTRE_ISSUED;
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

static void give_up(struct message *request, const struct verdict *verdict, enum reason reason,
                    challenge_listener *done, void *context)
{
    struct verdict failure = *verdict;

    failure.reason = verdict_explain(&failure, reason, "no challenge could be made after %s",
                                     reason_info(verdict->reason)->name);
    done(context, request, &failure, SLICE(""));
}

static void resume(struct centre_waiter *waiter, bool has_numbers)
{
    struct waiting_challenge *waiting = CONTAINER_OF(waiter, struct waiting_challenge, waiter);

    waiting->gate->waiting_count--;
    if (has_numbers)
        gate_challenge(waiting->gate, waiting->request, &waiting->verdict, waiting->done,
                       waiting->context);
    else
        give_up(waiting->request, &waiting->verdict, REASON_STORE_UNAVAILABLE, waiting->done,
                waiting->context);
    message_release(waiting->request);
    free(waiting);
}

void gate_challenge(struct gate *gate, struct message *request, const struct verdict *verdict,
                    challenge_listener *done, void *context)
{
    const struct account_kind *usual =
        census_commonest(&gate->accounts->census, verdict_text(&verdict->realm));
    char space[GATE_HEADERS_MAX];
    struct writer headers = WRITER_ON(space);
    struct subject subject;
    struct offer offer;

    find_subject(gate, request, verdict, &subject);
    if (subject.realm == NULL) {
        give_up(request, verdict, REASON_INTERNAL_ERROR, done, context);
        return;
    }
    offer.challenge = (struct sipauth_challenge){
        .realm = subject.realm->name,
        .opaque = subject.realm->opaque,
        .qops = subject.realm->qops,
        .stale = reason_info(verdict->reason)->stale,
        .userhash = subject.realm->userhash,
        .scheme_in_nonce = subject.realm->scheme_in_nonce,
    };
    bool has_sim = subject.account != NULL ? subject.account->has_sim : usual->has_sim;
    enum centre_result result =
        (has_sim ? offer_aka : offer_password)(gate, request, &subject, usual, &offer);
    struct waiting_challenge *waiting =
        result == CENTRE_MUST_WAIT && gate->waiting_count < WAITING_MAX ? malloc(sizeof(*waiting))
                                                                        : NULL;

    if (waiting != NULL) {
        *waiting = (struct waiting_challenge){{.resume = resume}, gate, message_hold(request),
                                              *verdict,           done, context};
        gate->waiting_count++;
        centre_wait(&gate->centre, subject.account, &waiting->waiter);
    } else if (result == CENTRE_ISSUED && write_offer(&headers, &request->sip, &offer)) {
        if (verdict->reason == REASON_NO_CREDENTIALS)
            silence_note_challenge(&gate->watch->silence, &subject.asker, offer.algorithms);
        done(context, request, verdict, writer_text(&headers));
    } else {
        give_up(request, verdict,
                result == CENTRE_MUST_WAIT ? REASON_OVERLOADED : REASON_INTERNAL_ERROR, done,
                context);
    }
}
