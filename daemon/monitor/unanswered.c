#include "monitor/unanswered.h"

#include "text/reader.h"

enum {
    UNANSWERED_MAX = 4096,
    ANSWERED_MAX = 4096,
    FALLEN_BACK_MAX = 16384,
    RETRANSMISSIONS_END_MS = 32 * 1000,
    REMEMBERED_MS = 3600 * 1000,
    FALLBACK_AFTER_MS = 10 * 1000,
    /* So that a phone's next refresh is not lost in the same way. */
    FALLBACK_LASTS_MS = 24 * 3600 * 1000,
};

bool unanswered_init(struct unanswered *unanswered, const struct clock *clock,
                     random_source *random)
{
    *unanswered = (struct unanswered){
        clock, cache_new(clock, random, UNANSWERED_MAX, sizeof(struct unanswered_challenge)),
        cache_new(clock, random, ANSWERED_MAX, 0), cache_new(clock, random, FALLEN_BACK_MAX, 0)};
    return unanswered->challenges != NULL && unanswered->answered != NULL &&
           unanswered->fallen_back != NULL;
}

void unanswered_release(struct unanswered *unanswered)
{
    cache_free(unanswered->challenges);
    cache_free(unanswered->answered);
    cache_free(unanswered->fallen_back);
}

/* An answer may come from another port, but a fallback is for one phone behind a NAT. */
static uint64_t key_of(struct cache *cache, const struct message *request, slice realm,
                       bool with_port)
{
    const struct address *peer = &request->flow.peer;
    const slice fields[] = {address_ip(peer),
                            realm,
                            sip_claimed_address(&request->sip)->user,
                            {(const char *)&peer->port, sizeof(peer->port)}};

    return cache_key(cache, fields, with_port ? 4 : 3);
}

struct unanswered_key unanswered_key_of(struct unanswered *unanswered,
                                        const struct message *request, slice realm)
{
    return (struct unanswered_key){request, realm,
                                   key_of(unanswered->challenges, request, realm, false)};
}

/* The id is a keyed hash already. One client's transactions stay together, in the low half. */
static uint64_t key_of_transaction(const struct unanswered_key *client,
                                   const uint8_t id[TXN_ID_SIZE])
{
    return client->hash ^ big_endian_at(id + TXN_ID_SIZE - 4, 4) << 32;
}

static void copy_text(char text[UNANSWERED_TEXT_MAX], slice from)
{
    slice_to_string(slice_head(from, UNANSWERED_TEXT_MAX - 1), text, UNANSWERED_TEXT_MAX);
}

/* A phone sends these to keep its NAT open, and takes any response for a good one. */
static bool may_be_keepalive(const struct sip_message *request)
{
    return request->method == SIP_OPTIONS || request->method == SIP_NOTIFY ||
           request->method == SIP_INFO || slice_equal(request->method_name, SLICE("PING"));
}

void unanswered_note_challenge(struct unanswered *unanswered, const struct unanswered_key *client,
                               algorithm_set offered)
{
    const struct message *request = client->request;

    if (may_be_keepalive(&request->sip))
        return;
    /* A copy that the answer has overtaken would otherwise cost a good phone its algorithm. */
    if (cache_find(unanswered->answered, key_of_transaction(client, request->txn_id)) != NULL)
        return;
    struct unanswered_challenge *entry =
        cache_keep(unanswered->challenges, client->hash, REMEMBERED_MS);
    char space[REALM_NAME_MAX];

    /* The entry dates from the first of a run of like challenges. */
    if (entry->offered != offered || !flow_equal(&entry->flow, &request->flow))
        entry->since = clock_now(unanswered->clock);
    entry->flow = request->flow;
    entry->method = request->sip.method;
    entry->offered = offered;
    memcpy(entry->txn_id, request->txn_id, TXN_ID_SIZE);
    copy_text(entry->realm, client->realm);
    copy_text(entry->user, sip_claimed_user(&request->sip, space, sizeof(space)));
    copy_text(entry->client, sip_header_value(&request->sip, SIP_USER_AGENT));
}

void unanswered_note_answer(struct unanswered *unanswered, const struct unanswered_key *client)
{
    const struct unanswered_challenge *entry = cache_find(unanswered->challenges, client->hash);

    if (entry == NULL)
        return;
    cache_keep(unanswered->answered, key_of_transaction(client, entry->txn_id),
               RETRANSMISSIONS_END_MS);
    cache_forget(unanswered->challenges, client->hash);
}

static void log_fallback(const struct unanswered_challenge *entry)
{
    char source[ADDRESS_TEXT_SIZE];
    const struct log_field fields[] = {
        {"source", sipauth_text(address_text(&entry->flow.peer, source))},
        {"realm", sipauth_text(entry->realm)},
        {"user", sipauth_text(entry->user)},
        {"client", sipauth_text(entry->client)},
        {"detail", SLICE("it did not answer a list of challenges, so it is offered MD5 alone")},
    };

    if (log_admit(LEVEL_NOTICE))
        log_fields(LEVEL_NOTICE, "md5_fallback", fields, COUNT_OF(fields));
}

bool unanswered_wants_md5(struct unanswered *unanswered, const struct unanswered_key *client)
{
    const struct message *request = client->request;
    slice realm = client->realm;

    if (!cache_is_empty(unanswered->fallen_back) &&
        cache_find(unanswered->fallen_back,
                   key_of(unanswered->fallen_back, request, realm, true)) != NULL)
        return true;
    const struct unanswered_challenge *entry = cache_find(unanswered->challenges, client->hash);

    /* A retransmission means that our challenge was lost, not that it was not understood. */
    if (entry == NULL || !address_equal(&entry->flow.peer, &request->flow.peer) ||
        (entry->offered & (entry->offered - 1)) == 0 ||
        clock_now(unanswered->clock) - entry->since < FALLBACK_AFTER_MS ||
        memcmp(entry->txn_id, request->txn_id, TXN_ID_SIZE) == 0)
        return false;
    log_fallback(entry);
    cache_keep(unanswered->fallen_back, key_of(unanswered->fallen_back, request, realm, true),
               FALLBACK_LASTS_MS);
    return true;
}
