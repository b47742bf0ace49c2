#include "txn/server.h"

#include <stdlib.h>

#include "base/container.h"
#include "net/origin.h"
#include "txn/layer.h"

/* RFC 4320 section 4.1: no 100 to a non-INVITE until the client's Timer E has grown to T2. */
enum { NON_INVITE_TRYING_MS = 7 * T1_MS };

enum state { PROCEEDING, COMPLETED, CONFIRMED, ACCEPTED, TERMINATED };

struct server_txn {
    struct table_link link;
    uint8_t id[TXN_ID_SIZE];
    struct txn_layer *layer;
    struct message *request; /* only while it is PROCEEDING */
    enum state state;
    bool is_invite;
    bool is_released;
    struct flow reply_flow;
    struct kept_message response; /* what a retransmitted request gets */
    struct timer resend;          /* Timer G, or the delayed 100 */
    struct timer end;             /* Timer H, I, J or L */
    uint32_t interval;
    size_t owner_size;
    void (*cancelled)(void *context, const struct sip_message *cancel);
    void *context;
};

static void drop_request(struct server_txn *txn)
{
    message_release(txn->request);
    txn->request = NULL;
}

static void terminate(struct server_txn *txn)
{
    struct txn_layer *layer = txn->layer;

    timer_stop(layer->clock, &txn->resend);
    timer_stop(layer->clock, &txn->end);
    kept_clear(layer, &txn->response);
    drop_request(txn);
    txn->state = TERMINATED;
    if (!txn->is_released)
        return;
    table_remove(&layer->servers, &txn->link);
    layer_refund(layer, txn->response.share, sizeof(*txn));
    free(txn);
}

static void on_end(struct timer *timer)
{
    terminate(CONTAINER_OF(timer, struct server_txn, end));
}

static void on_resend(struct timer *timer)
{
    struct server_txn *txn = CONTAINER_OF(timer, struct server_txn, resend);

    if (txn->state == PROCEEDING) {
        server_txn_reply(txn, &(struct sip_answer){.status = 100});
        return;
    }
    kept_send(txn->layer, &txn->response, &txn->reply_flow);
    txn->interval = 2 * txn->interval < T2_MS ? 2 * txn->interval : T2_MS;
    timer_start(txn->layer->clock, timer, txn->interval);
}

struct server_txn *server_txn_new(struct txn_layer *layer, struct message *request)
{
    struct server_txn *txn = malloc(sizeof(*txn));

    if (txn == NULL)
        return NULL;
    *txn = (struct server_txn){
        .layer = layer,
        .request = message_hold(request),
        .is_invite = request->sip.method == SIP_INVITE,
        .resend.fire = on_resend,
        .end.fire = on_end,
    };
    memcpy(txn->id, request->txn_id, TXN_ID_SIZE);
    table_insert(&layer->servers, &txn->link, txn_id_hash(txn->id));
    layer_charge(layer, 0, sizeof(*txn));
    return txn;
}

void server_txn_answer(struct server_txn *txn, const struct sip_answer *answer)
{
    txn_answer(txn->layer, txn->request, answer);
    txn->state = TERMINATED;
    server_txn_release(txn);
}

void server_txn_charge(struct server_txn *txn, size_t size)
{
    txn->owner_size += size;
    layer_charge(txn->layer, txn->response.share, size);
}

void server_txn_refund(struct server_txn *txn)
{
    layer_refund(txn->layer, txn->response.share, txn->owner_size);
    txn->owner_size = 0;
}

void server_txn_proceed(struct server_txn *txn,
                        void (*cancelled)(void *context, const struct sip_message *cancel),
                        void *context, uint64_t share)
{
    struct origin origin;

    origin_of(txn->request, &origin);
    txn->reply_flow = origin.reply_flow;
    txn->cancelled = cancelled;
    txn->context = context;
    txn->response.share = share;
    layer_refund(txn->layer, 0, sizeof(*txn));
    layer_charge(txn->layer, share, sizeof(*txn));
    server_txn_charge(txn, sizeof(*txn->request) + txn->request->sip.text.len);
    if (txn->is_invite)
        server_txn_reply(txn, &(struct sip_answer){.status = 100});
    else
        timer_start(txn->layer->clock, &txn->resend, NON_INVITE_TRYING_MS);
}

static bool is_reliable(const struct server_txn *txn)
{
    return txn->reply_flow.transport != TRANSPORT_UDP;
}

static void leave_proceeding(struct server_txn *txn, enum state state)
{
    struct clock *clock = txn->layer->clock;

    txn->state = state;
    drop_request(txn);
    timer_stop(clock, &txn->resend);
    timer_start(clock, &txn->end, !txn->is_invite && is_reliable(txn) ? 0 : TRANSACTION_LIFE_MS);
    if (state == COMPLETED && txn->is_invite && !is_reliable(txn)) {
        txn->interval = T1_MS;
        timer_start(clock, &txn->resend, txn->interval);
    }
}

/* RFC 6026 section 7.1: a transport error changes nothing, and the timers end the transaction. */
void server_txn_send(struct server_txn *txn, unsigned status, slice response)
{
    struct txn_layer *layer = txn->layer;
    bool accepts = txn->is_invite && status / 100 == 2;

    if (txn->state != PROCEEDING && !accepts)
        return;
    if (response.len > 0)
        layer->sender.send(layer->sender.context, &txn->reply_flow, response);
    if (txn->state != PROCEEDING)
        return;
    /* The callee repeats a 2xx itself. */
    kept_set(layer, &txn->response, accepts ? SLICE("") : response);
    if (status >= 200)
        leave_proceeding(txn, accepts ? ACCEPTED : COMPLETED);
}

void server_txn_reply(struct server_txn *txn, const struct sip_answer *answer)
{
    if (txn->state == PROCEEDING)
        server_txn_send(txn, answer->status, layer_write_answer(txn->layer, txn->request, answer));
}

void server_txn_release(struct server_txn *txn)
{
    server_txn_refund(txn);
    txn->is_released = true;
    /* RFC 4320 leaves a request that timed out unanswered, but its last copies may still come. */
    if (txn->state == PROCEEDING)
        leave_proceeding(txn, COMPLETED);
    else if (txn->state == TERMINATED)
        terminate(txn);
}

static struct server_txn *find(const struct txn_layer *layer, const uint8_t id[TXN_ID_SIZE])
{
    struct table_link *link = NULL;

    while ((link = table_find(&layer->servers, txn_id_hash(id), link)) != NULL) {
        struct server_txn *txn = CONTAINER_OF(link, struct server_txn, link);

        if (txn->state != TERMINATED && memcmp(txn->id, id, TXN_ID_SIZE) == 0)
            return txn;
    }
    return NULL;
}

static bool absorb_ack(struct server_txn *txn)
{
    if (txn->state == COMPLETED) {
        txn->state = CONFIRMED;
        kept_clear(txn->layer, &txn->response);
        timer_stop(txn->layer->clock, &txn->resend);
        timer_start(txn->layer->clock, &txn->end, is_reliable(txn) ? 0 : T4_MS);
    }
    return txn->state != ACCEPTED;
}

bool server_txns_absorb(struct txn_layer *layer, const struct message *request)
{
    struct server_txn *txn = find(layer, request->txn_id);

    if (txn == NULL)
        return false;
    if (request->sip.method == SIP_ACK)
        return absorb_ack(txn);
    if (request->sip.method != SIP_CANCEL) {
        kept_send(layer, &txn->response, &txn->reply_flow);
        return true;
    }
    txn_answer_statelessly(layer, request, &(struct sip_answer){.status = 200});
    if (txn->state == PROCEEDING && txn->cancelled != NULL)
        txn->cancelled(txn->context, &request->sip);
    return true;
}

static void terminate_link(struct table_link *link, void *unused)
{
    (void)unused;
    terminate(CONTAINER_OF(link, struct server_txn, link));
}

void server_txns_free(struct txn_layer *layer)
{
    table_visit(&layer->servers, 0, SIZE_MAX, terminate_link, NULL);
}
