#include "txn/txn.h"

#include <stdlib.h>

#include "base/container.h"
#include "base/log.h"
#include "base/table.h"
#include "net/origin.h"
#include "txn/answers.h"
#include "txn/id.h"

struct txn_layer {
    struct sender sender;
    struct mac *id_key;
    struct table servers;
    struct answers *answers;
    char response[2 * SIP_MESSAGE_MAX];
};

struct server_txn {
    struct table_link link;
    struct txn_layer *layer;
    struct message *request;
};

struct txn_layer *txn_layer_new(struct clock *clock, random_source *random,
                                const struct sender *sender)
{
    struct txn_layer *layer = calloc(1, sizeof(*layer));

    if (layer == NULL)
        return NULL;
    layer->sender = *sender;
    layer->id_key = random_table_hash(random);
    layer->answers = answers_new(clock);
    if (layer->answers == NULL || !table_init(&layer->servers) || layer->id_key == NULL) {
        txn_layer_free(layer);
        return NULL;
    }
    return layer;
}

void txn_layer_free(struct txn_layer *layer)
{
    if (layer == NULL)
        return;
    answers_free(layer->answers);
    table_release(&layer->servers);
    mac_free(layer->id_key);
    free(layer);
}

void txn_answer_statelessly(struct txn_layer *layer, const struct message *request,
                            const struct sip_answer *answer)
{
    struct writer out = WRITER_ON(layer->response);
    struct origin origin;
    char tag[TO_TAG_LENGTH];
    char text[ADDRESS_TEXT_SIZE];

    origin_of(request, &origin);
    write_response(&out, &request->sip, &origin.source, txn_id_tag(request->txn_id, tag), answer);
    if (out.overflowed ||
        !layer->sender.send(layer->sender.context, &origin.reply_flow, writer_text(&out)))
        log_detail(LEVEL_NOTICE, "send_failed", "%s: a %u is too large, or the connection is gone",
                   address_text(&request->flow.peer, text), answer->status);
}

void txn_answer(struct txn_layer *layer, const struct message *request,
                const struct sip_answer *answer)
{
    txn_answer_statelessly(layer, request, answer);
    answers_keep(layer->answers, request->txn_id, answer);
}

static struct server_txn *find_server(const struct txn_layer *layer, const uint8_t id[TXN_ID_SIZE])
{
    struct table_link *link = NULL;

    while ((link = table_find(&layer->servers, txn_id_hash(id), link)) != NULL) {
        struct server_txn *txn = CONTAINER_OF(link, struct server_txn, link);

        if (memcmp(txn->request->txn_id, id, TXN_ID_SIZE) == 0)
            return txn;
    }
    return NULL;
}

bool txn_receive_request(struct txn_layer *layer, struct message *request)
{
    struct sip_answer answer;

    if (!txn_id_compute(layer->id_key, request, request->txn_id)) {
        log_detail(LEVEL_ERROR, "dropped", "OpenSSL failed");
        return false;
    }
    if (request->sip.fault != SIP_WELL_FORMED)
        return true;
    if (answers_find(layer->answers, request->txn_id, &answer)) {
        txn_answer_statelessly(layer, request, &answer);
        return false;
    }
    return find_server(layer, request->txn_id) == NULL;
}

struct server_txn *server_txn_new(struct txn_layer *layer, struct message *request)
{
    struct server_txn *txn = malloc(sizeof(*txn));

    if (txn == NULL)
        return NULL;
    *txn = (struct server_txn){.layer = layer, .request = message_hold(request)};
    table_insert(&layer->servers, &txn->link, txn_id_hash(request->txn_id));
    return txn;
}

void server_txn_answer(struct server_txn *txn, const struct sip_answer *answer)
{
    txn_answer(txn->layer, txn->request, answer);
    table_remove(&txn->layer->servers, &txn->link);
    message_release(txn->request);
    free(txn);
}
