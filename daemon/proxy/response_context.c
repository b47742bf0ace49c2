#include "proxy/response_context.h"

#include <limits.h>
#include <stdlib.h>

#include "proxy/response.h"
#include "proxy/track.h"
#include "proxy/validate.h"
#include "txn/client.h"
#include "txn/server.h"

enum { RETRY_AFTER_S = 5, RETRY_SPREAD_S = 56, REASON_SIZE_MAX = 512 };

static void close_for(struct response_context *context, slice reason)
{
    struct branch *branch;

    context->is_closed = true;
    if (context->pending != NULL && queue_entry_is_waiting(&context->pending->entry)) {
        queue_leave(&context->pending->entry);
        timer_start(context->proxy->parts.clock, &context->retry, 0);
    }
    STAILQ_FOREACH (branch, &context->branches, link) {
        timer_stop(context->proxy->parts.clock, &branch->failover_timer);
        if (branch->txn != NULL)
            client_txn_cancel_for(branch->txn, reason);
    }
}

void context_close(struct response_context *context)
{
    close_for(context, SLICE(""));
}

/* RFC 3326 section 2: a proxy copies Reason, so that a ring group shows no missed calls. */
static void on_cancelled(void *owner, const struct sip_message *cancel)
{
    struct response_context *context = owner;
    struct sip_cursor values = sip_cursor(cancel, SIP_REASON);
    char space[REASON_SIZE_MAX];
    struct writer reason = WRITER_ON(space);
    slice value;

    while (sip_next_value(&values, &value)) {
        write_string(&reason, reason.len > 0 ? ", " : "");
        write_slice(&reason, value);
    }
    context->is_cancelled = true;
    close_for(context, reason.overflowed ? SLICE("") : writer_text(&reason));
}

static slice domain_of(const struct config *config, const struct aor *caller)
{
    const struct realm *realm = caller != NULL ? realm_by_name(config, caller->realm) : NULL;

    return realm != NULL ? realm_domain(realm) : SLICE_ABSENT;
}

struct response_context *context_new(struct proxy *proxy, const struct proxy_request *incoming,
                                     const struct dialog_account accounts[SIDES],
                                     const struct txn_quota *quota)
{
    slice caller = incoming->caller != NULL ? incoming->caller->user : SLICE_ABSENT;
    slice domain = domain_of(proxy->parts.config, incoming->caller);
    size_t size = sizeof(struct response_context) + caller.len + domain.len + incoming->proof.len +
                  accounts[CALLER].realm.len + accounts[CALLER].name.len +
                  accounts[CALLEE].realm.len + accounts[CALLEE].name.len;
    bool has_room =
        incoming->request->sip.method == SIP_ACK || txn_has_room(proxy->parts.txns, quota);
    struct response_context *context = has_room ? malloc(size) : NULL;
    struct pending_state *pending = context != NULL ? malloc(sizeof(*pending)) : NULL;

    if (pending == NULL) {
        free(context);
        return NULL;
    }
    pending->context = context;
    pending->entry = (struct queue_entry){0};
    pending->login = NULL;
    verdict_copy(&pending->verdict, incoming->verdict);
    *context = (struct response_context){
        .proxy = proxy,
        .request = message_hold(incoming->request),
        .route_auth = *incoming->route_auth,
        .pending = pending,
        .caller_epoch = incoming->caller != NULL ? incoming->caller->epoch : 0,
        .share = quota->share,
        .size = size,
        .start = clock_unix(proxy->parts.clock),
        .breadth = request_breadth(&incoming->request->sip),
    };
    char *space = context->text;
    context->caller = slice_copy(&space, caller);
    context->caller_domain = slice_copy(&space, domain);
    context->proof = slice_copy(&space, incoming->proof);
    for (enum side side = CALLER; side < SIDES; side++) {
        context->accounts[side] = accounts[side];
        context->accounts[side].realm = slice_copy(&space, accounts[side].realm);
        context->accounts[side].name = slice_copy(&space, accounts[side].name);
    }
    STAILQ_INIT(&context->branches);
    LIST_INSERT_HEAD(&proxy->contexts, context, link);
    if (context->request->sip.method == SIP_ACK)
        return context;
    context->txn = server_txn_new(proxy->parts.txns, context->request);
    if (context->txn == NULL) {
        context_free(context);
        return NULL;
    }
    server_txn_proceed(context->txn, on_cancelled, context, quota->share);
    server_txn_charge(context->txn, size + sizeof(*pending) + sizeof(struct branch));
    return context;
}

static void free_pending(struct response_context *context)
{
    if (context->pending == NULL)
        return;
    queue_leave(&context->pending->entry);
    login_free(context->pending->login);
    free(context->pending);
    context->pending = NULL;
}

void context_free(struct response_context *context)
{
    struct clock *clock = context->proxy->parts.clock;
    struct branch *branch;

    while ((branch = STAILQ_FIRST(&context->branches)) != NULL) {
        STAILQ_REMOVE_HEAD(&context->branches, link);
        if (branch->txn != NULL)
            client_txn_drop(branch->txn);
        timer_stop(clock, &branch->failover_timer);
        message_release(branch->challenge);
        free(branch);
    }
    if (context->txn != NULL)
        server_txn_release(context->txn);
    timer_stop(clock, &context->retry);
    LIST_REMOVE(context, link);
    free_pending(context);
    upstream_release(context->pbx);
    upstream_release(context->upstream);
    message_release(context->best);
    message_release(context->request);
    free(context->packed);
    free(context);
}

static void note_answered(struct response_context *context, unsigned status)
{
    if (context->is_answered)
        return;
    context->is_answered = true;
    if (status >= 300)
        track_failure(context, status);
    context->proxy->parts.report(context->proxy->parts.report_context, context->request,
                                 &context->pending->verdict, status);
    close_for(context,
              status < 300 ? SLICE("SIP;cause=200;text=\"Call completed elsewhere\"") : SLICE(""));
}

/* Phones that were refused together must not all come back together. */
static uint32_t retry_after(const struct response_context *context)
{
    enum reason reason = context->pending->verdict.reason;

    if (reason != REASON_PBX_BUSY && reason != REASON_PBX_DOWN)
        return RETRY_AFTER_S;
    /* The id is a keyed hash, and so as good as random. */
    return RETRY_AFTER_S + (uint32_t)big_endian_at(context->request->txn_id, 4) % RETRY_SPREAD_S;
}

static void reply(struct response_context *context, unsigned status)
{
    char space[32];
    struct writer headers = WRITER_ON(space);

    if (status == 503)
        write_number_header(&headers, "Retry-After", retry_after(context));
    server_txn_reply(context->txn, &(struct sip_answer){status, writer_text(&headers)});
    note_answered(context, status);
}

void context_abort(struct response_context *context, const char *why)
{
    if (!context->is_answered)
        context_refuse(context,
                       verdict_explain(&context->pending->verdict, REASON_OVERLOADED, "%s", why));
}

void context_hang_up(struct response_context *context)
{
    context->has_early_dialog = false;
    context->is_hung_up = true;
    reply(context, 487);
}

void context_refuse(struct response_context *context, enum reason reason)
{
    context->pending->verdict.reason = reason;
    if (context->txn != NULL)
        reply(context, reason_info(reason)->status);
}

void context_relay(struct response_context *context, const struct branch *branch,
                   const struct message *response)
{
    struct writer out = WRITER_ON(context->proxy->scratch);
    unsigned status = response->sip.status;

    write_relayed(&out, context, branch, response);
    if (!out.overflowed && out.len <= DATAGRAM_SIZE_MAX)
        server_txn_send(context->txn, status, writer_text(&out));
    else if (status >= 200)
        reply(context, 500);
    if (status >= 200)
        note_answered(context, status);
}

/* Section 16.7, step 6. Lower is better. Within a class, a failure that we made up says least. */
static unsigned rank(const struct response_context *context, unsigned status, bool is_received)
{
    bool helps_to_retry =
        sip_is_challenge(status) || status == 415 || status == 420 || status == 484;
    unsigned class = status >= 600 ? 0 : status / 100;

    if (status == 408 && !context_is_invite(context))
        return UINT_MAX; /* it cannot be sent */
    return 4 * class + (helps_to_retry ? 0 : is_received && status != 503 && status != 408 ? 1 : 2);
}

void context_consider(struct response_context *context, unsigned status, struct message *response)
{
    if (context->best_status != 0 && rank(context, status, response != NULL) >=
                                         rank(context, context->best_status, context->best != NULL))
        return;
    message_release(context->best);
    context->best = response != NULL ? message_hold(response) : NULL;
    context->best_status = status;
}

/* For `why`. A callee who is busy or declines is no fault of the PBX's. */
static void blame_pbx(const struct response_context *context, unsigned status)
{
    struct verdict *verdict = &context->pending->verdict;

    if (status < 400 || status == 486 || status == 487 || status == 491 || status == 600 ||
        status == 603 || context->is_cancelled)
        return;
    verdict->reason = context->best != NULL
                          ? verdict_explain(verdict, REASON_PBX_REFUSED, "the PBX answered %u %.*s",
                                            status, SLICE_ARGS(context->best->sip.phrase))
                          : verdict_explain(verdict, REASON_PBX_REFUSED, "the PBX did not answer");
}

static void send_best(struct response_context *context)
{
    unsigned status = context->best_status;

    if (context->pbx != NULL)
        blame_pbx(context, status);
    if (context->is_cancelled && context->best == NULL)
        reply(context, 487);
    else if (status == 0 && context->lacks_tls)
        context_refuse(context, REASON_NO_SECURE_PATH);
    else if (status == 408 && !context_is_invite(context))
        note_answered(context, status); /* RFC 4320 section 4.2: with no response */
    else if (status == 0 || status == 503)
        reply(context, 500);
    else if (context->best == NULL)
        reply(context, status);
    else
        context_relay(context, NULL, context->best);
}

static bool is_pending(const struct response_context *context)
{
    const struct branch *branch;

    STAILQ_FOREACH (branch, &context->branches, link) {
        if (branch->is_pending)
            return true;
    }
    return context->is_locating;
}

void context_settle(struct response_context *context)
{
    bool is_needed = context->is_locating;
    const struct branch *branch;

    STAILQ_FOREACH (branch, &context->branches, link)
        is_needed |= branch->txn != NULL;
    if (!is_pending(context) && !context->is_answered && context->txn != NULL)
        send_best(context);
    if (is_needed)
        context_pack(context);
    else
        context_free(context);
}

static size_t charge_when_packed(const struct response_context *context)
{
    size_t size = context->size + context->request->sip.text.len;
    const struct branch *branch;

    if (context->best != NULL)
        size += sizeof(*context->best) + context->best->sip.text.len;
    STAILQ_FOREACH (branch, &context->branches, link) {
        size += sizeof(*branch) + branch->target.uri.len + branch->target.path.len;
        if (branch->challenge != NULL)
            size += sizeof(*branch->challenge) + branch->challenge->sip.text.len;
    }
    return size;
}

void context_pack(struct response_context *context)
{
    if (context->request == NULL || !context_is_invite(context) || !context->is_answered ||
        is_pending(context))
        return;
    if (context->packed == NULL && (context->packed = message_pack(context->request)) == NULL)
        return;
    server_txn_refund(context->txn);
    server_txn_charge(context->txn, charge_when_packed(context));
    message_release(context->request);
    context->request = NULL;
    free_pending(context);
}

bool context_unpack(struct response_context *context)
{
    if (context->request == NULL)
        context->request = message_unpack(context->packed);
    return context->request != NULL;
}
