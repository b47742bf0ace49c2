#include "monitor/unanswered.h"

#include "text/reader.h"

enum {
    UNANSWERED_MAX = 4096,
    ANSWERED_MAX = 4096,
    FALLEN_BACK_MAX = 16384,
    RETRANSMISSIONS_END_MS = 32 * 1000,
    REMEMBERED_MS = 3600 * 1000,
    FALLBACK_AFTER_MS = 10 * 1000,
    /* So that a phone's next refresh is not lost to the same silence. */
    FALLBACK_LASTS_MS = 24 * 3600 * 1000,
};

bool silence_init(struct silence *silence, const struct clock *clock, random_source *random)
{
    *silence = (struct silence){
        clock, cache_new(clock, random, UNANSWERED_MAX, sizeof(struct unanswered)),
        cache_new(clock, random, ANSWERED_MAX, 0), cache_new(clock, random, FALLEN_BACK_MAX, 0)};
    return silence->unanswered != NULL && silence->answered != NULL && silence->fallen_back != NULL;
}

void silence_release(struct silence *silence)
{
    cache_free(silence->unanswered);
    cache_free(silence->answered);
    cache_free(silence->fallen_back);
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

struct asker silence_asker(struct silence *silence, const struct message *request, slice realm)
{
    uint64_t key = key_of(silence->unanswered, request, realm, false);

    cache_expect(silence->unanswered, key);
    cache_expect(silence->answered, key);
    return (struct asker){request, realm, key};
}

/* The id is a keyed hash already. One asker's transactions stay together, in the low half. */
static uint64_t key_of_transaction(const struct asker *asker, const uint8_t id[TXN_ID_SIZE])
{
    return asker->key ^ big_endian_at(id + TXN_ID_SIZE - 4, 4) << 32;
}

static void copy_text(char text[SILENCE_TEXT_MAX], slice from)
{
    slice_to_string(slice_head(from, SILENCE_TEXT_MAX - 1), text, SILENCE_TEXT_MAX);
}

void silence_note_challenge(struct silence *silence, const struct asker *asker,
                            algorithm_set offered)
{
    const struct message *request = asker->request;

    /* A copy that the answer has overtaken would otherwise cost a good phone its algorithm. */
    if (cache_find(silence->answered, key_of_transaction(asker, request->txn_id)) != NULL)
        return;
    struct unanswered *entry = cache_keep(silence->unanswered, asker->key, REMEMBERED_MS);
    char space[REALM_NAME_MAX];

    /* The silence dates from the first of a run of like challenges. */
    if (entry->offered != offered || !flow_equal(&entry->flow, &request->flow))
        entry->since = clock_now(silence->clock);
    entry->flow = request->flow;
    entry->method = request->sip.method;
    entry->offered = offered;
    memcpy(entry->txn_id, request->txn_id, TXN_ID_SIZE);
    copy_text(entry->realm, asker->realm);
    copy_text(entry->user, sip_claimed_user(&request->sip, space, sizeof(space)));
    copy_text(entry->client, sip_header_value(&request->sip, SIP_USER_AGENT));
}

void silence_note_answer(struct silence *silence, const struct asker *asker)
{
    const struct unanswered *entry = cache_find(silence->unanswered, asker->key);

    if (entry == NULL)
        return;
    cache_keep(silence->answered, key_of_transaction(asker, entry->txn_id), RETRANSMISSIONS_END_MS);
    cache_forget(silence->unanswered, asker->key);
}

static void log_fallback(const struct unanswered *entry)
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

bool silence_wants_md5(struct silence *silence, const struct asker *asker)
{
    const struct message *request = asker->request;
    slice realm = asker->realm;

    if (!cache_is_empty(silence->fallen_back) &&
        cache_find(silence->fallen_back, key_of(silence->fallen_back, request, realm, true)) !=
            NULL)
        return true;
    const struct unanswered *entry = cache_find(silence->unanswered, asker->key);

    /* A retransmission means that our challenge was lost, not that it was not understood. */
    if (entry == NULL || !address_equal(&entry->flow.peer, &request->flow.peer) ||
        (entry->offered & (entry->offered - 1)) == 0 ||
        clock_now(silence->clock) - entry->since < FALLBACK_AFTER_MS ||
        memcmp(entry->txn_id, request->txn_id, TXN_ID_SIZE) == 0)
        return false;
    log_fallback(entry);
    cache_keep(silence->fallen_back, key_of(silence->fallen_back, request, realm, true),
               FALLBACK_LASTS_MS);
    return true;
}
