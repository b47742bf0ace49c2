#include "txn/client.h"

#include <stdlib.h>

#include "base/container.h"
#include "sip/request.h"
#include "text/encoding.h"
#include "txn/layer.h"

#define BRANCH_COOKIE "z9hG4bK"

enum { TIMER_C_MS = 181 * 1000, TIMER_D_MS = 32 * 1000 };

/* TRYING is also the INVITE machine's Calling. */
enum state { TRYING, PROCEEDING, COMPLETED, ACCEPTED, FAILED };
enum cancel_state { NOT_CANCELLED, CANCEL_WANTED, CANCEL_SENT };

struct client_txn {
    struct table_link link;
    struct table_link flow_link;
    bool is_watching_flow;
    bool keeps_interval;
    struct branch_id id;
    enum sip_method method;
    struct txn_layer *layer;
    struct flow flow;
    enum state state;
    enum cancel_state cancel;
    struct kept_message cancel_reason; /* until the CANCEL is sent */
    struct kept_message message;       /* the request; after a failure to an INVITE, its ACK */
    struct client_listener listener;   /* zeroed once it has been told of the end */
    struct timer resend;               /* Timer A or E */
    struct timer end;                  /* Timer B, C, D, F, K or M */
    uint32_t interval;
};

void branch_id_new(struct txn_layer *layer, struct branch_id *id)
{
    layer->branches_made++;
    keyed_hash(layer->id_key,
               &(slice){(const char *)&layer->branches_made, sizeof(layer->branches_made)}, 1,
               id->bytes);
}

void write_branch(struct writer *out, slice mark, const struct branch_id *id)
{
    write_literal(out, BRANCH_COOKIE);
    write_slice(out, mark);
    write_char(out, '.');
    write_hex(out, id->bytes, sizeof(id->bytes));
}

bool branch_has_mark(slice branch, slice mark)
{
    return slice_equal(slice_skip(slice_split(&branch, '.'), sizeof(BRANCH_COOKIE) - 1), mark);
}

static uint32_t hash_peer(const struct flow *flow)
{
    return table_hash_bytes(address_ip(&flow->peer),
                            (slice){(const char *)&flow->peer.port, sizeof(flow->peer.port)});
}

static void stop_watching_flow(struct client_txn *txn)
{
    if (txn->is_watching_flow)
        table_remove(&txn->layer->clients_by_flow, &txn->flow_link);
    txn->is_watching_flow = false;
}

void client_txn_drop(struct client_txn *txn)
{
    struct txn_layer *layer = txn->layer;

    stop_watching_flow(txn);
    table_remove(&layer->clients, &txn->link);
    timer_stop(layer->clock, &txn->resend);
    timer_stop(layer->clock, &txn->end);
    kept_clear(layer, &txn->message);
    kept_clear(layer, &txn->cancel_reason);
    layer_refund(layer, txn->message.share, sizeof(*txn));
    free(txn);
}

static void tell_end(struct client_txn *txn, enum client_end end)
{
    struct client_listener listener = txn->listener;

    txn->listener = (struct client_listener){0};
    if (listener.ended != NULL)
        listener.ended(listener.context, end);
}

/* The listener hears of it from the timer, and so never in the middle of something else. */
static void fail_transport(struct client_txn *txn)
{
    txn->state = FAILED;
    timer_stop(txn->layer->clock, &txn->resend);
    timer_start(txn->layer->clock, &txn->end, 0);
}

static void on_resend(struct timer *timer)
{
    struct client_txn *txn = CONTAINER_OF(timer, struct client_txn, resend);

    if (!txn->keeps_interval)
        txn->interval *= 2;
    if (txn->method != SIP_INVITE && (txn->interval > T2_MS || txn->state == PROCEEDING))
        txn->interval = T2_MS;
    timer_start(txn->layer->clock, timer, txn->interval);
    if (!kept_send(txn->layer, &txn->message, &txn->flow))
        fail_transport(txn);
}

static void on_end(struct timer *timer)
{
    struct client_txn *txn = CONTAINER_OF(timer, struct client_txn, end);
    enum state state = txn->state;

    if (txn->method == SIP_INVITE && state == PROCEEDING && txn->cancel == NOT_CANCELLED) {
        client_txn_cancel(txn); /* section 16.8 */
        return;
    }
    txn->state = FAILED;
    if (state == FAILED)
        tell_end(txn, CLIENT_TRANSPORT_FAILED);
    else
        tell_end(txn, state == TRYING || state == PROCEEDING ? CLIENT_TIMED_OUT : CLIENT_ANSWERED);
    client_txn_drop(txn);
}

struct client_txn *client_txn_start(struct txn_layer *layer, const struct flow *flow,
                                    enum sip_method method, const struct branch_id *id,
                                    slice request, const struct client_listener *listener)
{
    struct client_txn *txn = malloc(sizeof(*txn));

    if (txn == NULL)
        return NULL;
    *txn = (struct client_txn){
        .id = *id,
        .method = method,
        .layer = layer,
        .flow = *flow,
        .listener = *listener,
        .resend.fire = on_resend,
        .end.fire = on_end,
        .interval = T1_MS,
    };
    if (!kept_set(layer, &txn->message, request)) {
        free(txn);
        return NULL;
    }
    layer_charge(layer, 0, sizeof(*txn));
    table_insert(&layer->clients, &txn->link, txn_id_hash(id->bytes));
    timer_start(layer->clock, &txn->end, TRANSACTION_LIFE_MS);
    if (!kept_send(layer, &txn->message, flow)) {
        fail_transport(txn);
    } else if (flow->transport == TRANSPORT_UDP) {
        timer_start(layer->clock, &txn->resend, txn->interval);
    } else {
        table_insert(&layer->clients_by_flow, &txn->flow_link, hash_peer(flow));
        txn->is_watching_flow = true;
    }
    return txn;
}

void client_txn_charge_to(struct client_txn *txn, uint64_t share)
{
    layer_refund(txn->layer, txn->message.share, sizeof(*txn) + txn->message.size);
    layer_charge(txn->layer, share, sizeof(*txn) + txn->message.size);
    txn->message.share = share;
}

void client_txn_keep_interval(struct client_txn *txn)
{
    txn->keeps_interval = true;
}

/* Our additions may have taken it past the parser's limits, but what is needed comes first. */
static void parse_own_request(const struct client_txn *txn, struct sip_message *request)
{
    sip_parse((slice){txn->message.bytes, txn->message.size}, request);
}

/* Section 9.1: the INVITE gets 64*T1 more for its final response. */
static void send_cancel(struct client_txn *txn)
{
    struct writer out = WRITER_ON(txn->layer->scratch);
    struct sip_message invite;

    txn->cancel = CANCEL_SENT;
    timer_start(txn->layer->clock, &txn->end, TRANSACTION_LIFE_MS);
    parse_own_request(txn, &invite);
    write_cancel(&out, &invite, (slice){txn->cancel_reason.bytes, txn->cancel_reason.size});
    kept_clear(txn->layer, &txn->cancel_reason);
    struct client_txn *cancel = client_txn_start(txn->layer, &txn->flow, SIP_CANCEL, &txn->id,
                                                 writer_text(&out), &(struct client_listener){0});
    if (cancel != NULL)
        client_txn_charge_to(cancel, txn->message.share);
    if (cancel == NULL || cancel->state == FAILED)
        fail_transport(txn);
}

void client_txn_cancel(struct client_txn *txn)
{
    client_txn_cancel_for(txn, SLICE(""));
}

void client_txn_cancel_for(struct client_txn *txn, slice reason)
{
    if (txn->method != SIP_INVITE || txn->cancel != NOT_CANCELLED)
        return;
    txn->cancel_reason.share = txn->message.share;
    if (txn->state == TRYING || txn->state == PROCEEDING)
        kept_set(txn->layer, &txn->cancel_reason, reason);
    txn->cancel = CANCEL_WANTED;
    if (txn->state == PROCEEDING)
        send_cancel(txn);
}

void client_txn_abandon(struct client_txn *txn)
{
    timer_stop(txn->layer->clock, &txn->resend);
    client_txn_cancel(txn);
}

static void take_provisional(struct client_txn *txn, unsigned status)
{
    bool is_first = txn->state == TRYING;

    txn->state = PROCEEDING;
    if (txn->method != SIP_INVITE)
        return;
    timer_stop(txn->layer->clock, &txn->resend);
    if (txn->cancel == CANCEL_WANTED)
        send_cancel(txn);
    else if (txn->cancel == NOT_CANCELLED && (is_first || status > 100))
        timer_start(txn->layer->clock, &txn->end, TIMER_C_MS);
}

static void take_final(struct client_txn *txn, const struct sip_message *response)
{
    struct txn_layer *layer = txn->layer;
    struct writer ack = WRITER_ON(layer->scratch);
    uint64_t linger = txn->method == SIP_INVITE ? TIMER_D_MS : T4_MS;
    struct sip_message invite;

    txn->state = txn->method == SIP_INVITE && response->status < 300 ? ACCEPTED : COMPLETED;
    if (txn->method == SIP_INVITE && txn->state == COMPLETED) {
        parse_own_request(txn, &invite);
        write_ack(&ack, &invite, response);
    }
    kept_set(layer, &txn->message, writer_text(&ack));
    kept_send(layer, &txn->message, &txn->flow);
    timer_stop(layer->clock, &txn->resend);
    if (txn->state == ACCEPTED)
        timer_start(layer->clock, &txn->end, TRANSACTION_LIFE_MS);
    else
        timer_start(layer->clock, &txn->end, txn->flow.transport == TRANSPORT_UDP ? linger : 0);
}

/* Returns whether the listener is to see it. */
static bool take_response(struct client_txn *txn, const struct sip_message *response)
{
    stop_watching_flow(txn);
    if (txn->state == ACCEPTED)
        return response->status / 100 == 2;
    if (txn->state == COMPLETED && response->status >= 300)
        kept_send(txn->layer, &txn->message, &txn->flow);
    if (txn->state == COMPLETED || txn->state == FAILED)
        return false;
    if (response->status < 200)
        take_provisional(txn, response->status);
    else
        take_final(txn, response);
    return true;
}

static struct client_txn *find(const struct txn_layer *layer, const struct sip_message *response)
{
    slice branch = response->via.branch;
    struct table_link *link = NULL;
    struct branch_id id;

    slice_split(&branch, '.');
    if (!hex_decode(branch, id.bytes, sizeof(id.bytes)))
        return NULL;
    while ((link = table_find(&layer->clients, txn_id_hash(id.bytes), link)) != NULL) {
        struct client_txn *txn = CONTAINER_OF(link, struct client_txn, link);

        if (txn->method == response->method && memcmp(&txn->id, &id, sizeof(id)) == 0)
            return txn;
    }
    return NULL;
}

bool txn_receive_response(struct txn_layer *layer, struct message *response)
{
    struct client_txn *txn = find(layer, &response->sip);

    if (txn == NULL)
        return false;
    if (take_response(txn, &response->sip) && txn->listener.response != NULL)
        txn->listener.response(txn->listener.context, response);
    if (txn->state == COMPLETED)
        tell_end(txn, CLIENT_ANSWERED);
    return true;
}

void txn_flow_closed(struct txn_layer *layer, const struct flow *flow)
{
    struct table_link *link = NULL;

    while ((link = table_find(&layer->clients_by_flow, hash_peer(flow), link)) != NULL) {
        struct client_txn *txn = CONTAINER_OF(link, struct client_txn, flow_link);

        if (flow_equal(&txn->flow, flow))
            fail_transport(txn);
    }
}

static void drop_link(struct table_link *link, void *unused)
{
    (void)unused;
    client_txn_drop(CONTAINER_OF(link, struct client_txn, link));
}

void client_txns_free(struct txn_layer *layer)
{
    table_visit(&layer->clients, 0, SIZE_MAX, drop_link, NULL);
}
