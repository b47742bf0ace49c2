#include <stdlib.h>

#include "base/container.h"
#include "base/log.h"
#include "net/origin.h"
#include "txn/layer.h"

struct txn_layer *txn_layer_new(struct clock *clock, random_source *random,
                                const struct sender *sender, size_t memory_limit)
{
    struct txn_layer *layer = calloc(1, sizeof(*layer));

    if (layer == NULL)
        return NULL;
    layer->clock = clock;
    layer->sender = *sender;
    layer->memory_limit = memory_limit;
    layer->id_key = hash_key_new(random);
    layer->answers = answers_new(clock);
    if (layer->id_key == NULL || layer->answers == NULL || !table_init(&layer->servers) ||
        !table_init(&layer->clients) || !table_init(&layer->clients_by_flow) ||
        !table_init(&layer->shares)) {
        txn_layer_free(layer);
        return NULL;
    }
    return layer;
}

void txn_layer_free(struct txn_layer *layer)
{
    if (layer == NULL)
        return;
    server_txns_free(layer);
    client_txns_free(layer);
    table_release(&layer->servers);
    table_release(&layer->clients);
    table_release(&layer->clients_by_flow);
    table_release(&layer->shares);
    answers_free(layer->answers);
    hash_key_free(layer->id_key);
    free(layer);
}

size_t txn_count(const struct txn_layer *layer)
{
    return layer->servers.count + layer->clients.count;
}

struct share {
    struct table_link link;
    uint64_t id;
    size_t memory;
};

static struct share *find_share(const struct txn_layer *layer, uint64_t id)
{
    struct table_link *link = NULL;

    while ((link = table_find(&layer->shares, (uint32_t)id, link)) != NULL &&
           CONTAINER_OF(link, struct share, link)->id != id) {
    }
    return link != NULL ? CONTAINER_OF(link, struct share, link) : NULL;
}

/* Without memory for a share, it is undercounted until its transactions have ended. */
void layer_charge(struct txn_layer *layer, uint64_t id, size_t size)
{
    struct share *share = find_share(layer, id);

    layer->memory += size;
    if (share == NULL && id != 0 && size > 0 && (share = calloc(1, sizeof(*share))) != NULL) {
        share->id = id;
        table_insert(&layer->shares, &share->link, (uint32_t)id);
    }
    if (share != NULL)
        share->memory += size;
}

void layer_refund(struct txn_layer *layer, uint64_t id, size_t size)
{
    struct share *share = size > 0 ? find_share(layer, id) : NULL;

    layer->memory -= size;
    if (share != NULL && share->memory > size) {
        share->memory -= size;
    } else if (share != NULL) {
        table_remove(&layer->shares, &share->link);
        free(share);
    }
}

bool txn_has_room(const struct txn_layer *layer, const struct txn_quota *quota)
{
    size_t limit = quota->may_use_reserve ? layer->memory_limit : layer->memory_limit / 8 * 7;
    const struct share *share = quota->is_unlimited ? NULL : find_share(layer, quota->share);

    return layer->memory + (share != NULL ? share->memory : 0) < limit;
}

void kept_clear(struct txn_layer *layer, struct kept_message *kept)
{
    layer_refund(layer, kept->share, kept->size);
    free(kept->bytes);
    *kept = (struct kept_message){.share = kept->share};
}

bool kept_set(struct txn_layer *layer, struct kept_message *kept, slice bytes)
{
    kept_clear(layer, kept);
    if (bytes.len == 0 || (kept->bytes = malloc(bytes.len)) == NULL)
        return false;
    memcpy(kept->bytes, bytes.ptr, bytes.len);
    kept->size = bytes.len;
    layer_charge(layer, kept->share, bytes.len);
    return true;
}

bool kept_send(struct txn_layer *layer, const struct kept_message *kept, const struct flow *flow)
{
    return kept->size == 0 ||
           layer->sender.send(layer->sender.context, flow, (slice){kept->bytes, kept->size});
}

static slice write_answer(struct txn_layer *layer, const struct message *request,
                          const struct origin *origin, const struct sip_answer *answer)
{
    struct writer out = WRITER_ON(layer->scratch);
    char tag[TO_TAG_LENGTH];

    write_response(&out, &request->sip, &origin->source,
                   answer->status == 100 ? SLICE("") : txn_id_tag(request->txn_id, tag), answer);
    return out.overflowed ? SLICE_ABSENT : writer_text(&out);
}

slice layer_write_answer(struct txn_layer *layer, const struct message *request,
                         const struct sip_answer *answer)
{
    struct origin origin;

    origin_of(request, &origin);
    return write_answer(layer, request, &origin, answer);
}

void txn_answer_statelessly(struct txn_layer *layer, const struct message *request,
                            const struct sip_answer *answer)
{
    struct origin origin;
    char text[ADDRESS_TEXT_SIZE];

    origin_of(request, &origin);
    slice response = write_answer(layer, request, &origin, answer);
    if (response.len == 0 ||
        !layer->sender.send(layer->sender.context, &origin.reply_flow, response))
        log_detail(LEVEL_NOTICE, "send_failed", "%s: a %u is too large, or the connection is gone",
                   address_text(&request->flow.peer, text), answer->status);
}

void txn_answer(struct txn_layer *layer, const struct message *request,
                const struct sip_answer *answer)
{
    txn_answer_statelessly(layer, request, answer);
    answers_keep(layer->answers, request->txn_id, answer);
}

bool txn_receive_request(struct txn_layer *layer, struct message *request)
{
    struct sip_answer answer;

    txn_id_compute(layer->id_key, request, request->txn_id);
    if (request->sip.fault != SIP_WELL_FORMED)
        return true;
    if (!answers_find(layer->answers, request->txn_id, &answer))
        return !server_txns_absorb(layer, request);
    if (request->sip.method == SIP_CANCEL)
        answer = (struct sip_answer){.status = 200};
    if (request->sip.method != SIP_ACK)
        txn_answer_statelessly(layer, request, &answer);
    return false;
}
