/* Branches, and choosing what the caller hears of them. */
#include "proxy/context.h"

#include <limits.h>
#include <stdlib.h>

#include "base/container.h"
#include "txn/client.h"
#include "txn/server.h"

/* Longer than a call can ring without a sign of life. */
enum { DIALED_KEEP_S = 240 };

static bool is_invite(const struct context *context)
{
    return context->request->sip.method == SIP_INVITE;
}

/* Copies `text` to `*space`, and moves that along. Absent stays absent. */
static slice copy_text(char **space, slice text)
{
    slice copy = {*space, text.len};

    if (text.ptr == NULL)
        return text;
    memcpy(*space, text.ptr, text.len);
    *space += text.len;
    return copy;
}

static void close_context(struct context *context)
{
    struct branch *branch;

    context->is_closed = true;
    STAILQ_FOREACH (branch, &context->branches, link) {
        timer_stop(context->proxy->parts.clock, &branch->patience);
        if (branch->txn != NULL)
            client_txn_cancel(branch->txn);
    }
}

static void on_cancelled(void *owner)
{
    struct context *context = owner;

    context->is_cancelled = true;
    close_context(context);
}

/* No one sender can take all the memory, and those whose right is weakest can take least. */
static struct txn_quota quota_of(const struct admitted *admitted)
{
    enum { SHARE_OF_PBX, SHARE_OF_OLD_TOKENS };
    const struct passage *passage = admitted->passage;
    const struct message *request = admitted->request;

    if (passage->is_up && request->sip.method == SIP_BYE)
        return (struct txn_quota){.share = SHARE_OF_PBX, .eighths = 8, .may_use_reserve = true};
    if (passage->is_from_pbx)
        return (struct txn_quota){.share = SHARE_OF_PBX, .eighths = 8};
    if (admitted->caller != NULL)
        return (struct txn_quota){.share = 2 + admitted->caller->epoch % (TXN_SHARES - 2),
                                  .eighths = 4};
    if (!passage->is_up)
        return (struct txn_quota){.share = SHARE_OF_OLD_TOKENS, .eighths = 1};
    return (struct txn_quota){
        .share = 2 + table_hash_name(SLICE(""), address_ip(&request->flow.peer)) % (TXN_SHARES - 2),
        .eighths = 2};
}

static slice domain_of(const struct config *config, const struct aor *caller)
{
    const struct realm *realm = caller != NULL ? realm_by_name(config, caller->realm) : NULL;

    if (realm == NULL)
        return SLICE_ABSENT;
    return realm_has_domain(realm, realm->name) ? realm->name : realm->domains.items[0];
}

struct context *context_new(struct proxy *proxy, const struct admitted *admitted)
{
    slice caller = admitted->caller != NULL ? admitted->caller->user : SLICE_ABSENT;
    slice domain = domain_of(proxy->parts.config, admitted->caller);
    size_t size = sizeof(struct context) + caller.len + domain.len + admitted->proof.len;
    struct txn_quota quota = quota_of(admitted);
    bool has_room =
        admitted->request->sip.method == SIP_ACK || txn_has_room(proxy->parts.txns, &quota);
    struct context *context = has_room ? malloc(size) : NULL;

    if (context == NULL)
        return NULL;
    *context = (struct context){
        .proxy = proxy,
        .request = message_hold(admitted->request),
        .passage = *admitted->passage,
        .verdict = *admitted->verdict,
        .caller_epoch = admitted->caller != NULL ? admitted->caller->epoch : 0,
        .share = quota.share,
        .breadth = request_breadth(&admitted->request->sip),
    };
    char *space = context->text;
    context->caller = copy_text(&space, caller);
    context->caller_domain = copy_text(&space, domain);
    context->proof = copy_text(&space, admitted->proof);
    STAILQ_INIT(&context->branches);
    LIST_INSERT_HEAD(&proxy->contexts, context, link);
    if (context->request->sip.method == SIP_ACK)
        return context;
    context->txn = server_txn_new(proxy->parts.txns, context->request);
    if (context->txn == NULL) {
        context_free(context);
        return NULL;
    }
    server_txn_proceed(context->txn, on_cancelled, context, quota.share);
    server_txn_charge(context->txn, size + sizeof(struct branch));
    return context;
}

void context_free(struct context *context)
{
    struct clock *clock = context->proxy->parts.clock;
    struct branch *branch;

    while ((branch = STAILQ_FIRST(&context->branches)) != NULL) {
        STAILQ_REMOVE_HEAD(&context->branches, link);
        if (branch->txn != NULL)
            client_txn_drop(branch->txn);
        timer_stop(clock, &branch->patience);
        message_release(branch->challenge);
        free(branch);
    }
    if (context->txn != NULL)
        server_txn_release(context->txn);
    timer_stop(clock, &context->retry);
    LIST_REMOVE(context, link);
    upstream_release(context->upstream);
    message_release(context->best);
    message_release(context->request);
    free(context);
}

static void note_answered(struct context *context, unsigned status)
{
    if (context->is_answered)
        return;
    context->is_answered = true;
    context->proxy->parts.report(context->proxy->parts.report_context, context->request,
                                 &context->verdict, status);
    close_context(context);
}

static void reply(struct context *context, unsigned status)
{
    server_txn_reply(
        context->txn,
        &(struct sip_answer){status, status == 503 ? SLICE(RETRY_AFTER_HEADER) : SLICE("")});
    note_answered(context, status);
}

void context_abort(struct context *context)
{
    if (!context->is_answered)
        context_refuse(context, verdict_explain(&context->verdict, REASON_OVERLOADED,
                                                "the daemon is stopping"));
}

void context_refuse(struct context *context, enum reason reason)
{
    context->verdict.reason = reason;
    if (context->txn != NULL)
        reply(context, reason_info(reason)->status);
}

static void relay(struct context *context, const struct branch *branch,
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

/* Step 6. Lower is better. Within a class, a failure that we made up says least. */
static unsigned rank(const struct context *context, unsigned status, bool is_received)
{
    bool helps_to_retry =
        status == 401 || status == 407 || status == 415 || status == 420 || status == 484;
    unsigned class = status >= 600 ? 0 : status / 100;

    if (status == 408 && !is_invite(context))
        return UINT_MAX; /* it cannot be sent */
    return 4 * class + (helps_to_retry ? 0 : is_received && status != 503 && status != 408 ? 1 : 2);
}

/* `response` is NULL for a failure of our own. */
static void consider(struct context *context, unsigned status, struct message *response)
{
    if (context->best_status != 0 && rank(context, status, response != NULL) >=
                                         rank(context, context->best_status, context->best != NULL))
        return;
    message_release(context->best);
    context->best = response != NULL ? message_hold(response) : NULL;
    context->best_status = status;
}

static void send_best(struct context *context)
{
    unsigned status = context->best_status;

    if (context->is_cancelled && context->best == NULL)
        reply(context, 487);
    else if (status == 0 && context->lacks_tls)
        context_refuse(context, REASON_NO_SECURE_PATH);
    else if (status == 408 && !is_invite(context))
        note_answered(context, status); /* RFC 4320 section 4.2: in silence */
    else if (status == 0 || status == 503)
        reply(context, 500);
    else if (context->best == NULL)
        reply(context, status);
    else
        relay(context, NULL, context->best);
}

void context_settle(struct context *context)
{
    bool is_pending = context->is_locating;
    bool is_needed = context->is_locating;
    const struct branch *branch;

    STAILQ_FOREACH (branch, &context->branches, link) {
        is_pending |= branch->is_pending;
        is_needed |= branch->txn != NULL;
    }
    if (!is_pending && !context->is_answered && context->txn != NULL)
        send_best(context);
    if (!is_needed)
        context_free(context);
}

static bool send_branch(struct branch *branch);

/* The first flow of this instance that has not been tried, or NULL. */
static struct branch *spare_of(const struct branch *branch)
{
    struct branch *other = STAILQ_NEXT(branch, link);

    while (other != NULL && !(other->is_spare && other->target.instance == branch->target.instance))
        other = STAILQ_NEXT(other, link);
    return other;
}

static bool try_next_flow(const struct branch *branch)
{
    struct branch *spare;

    while (!branch->context->is_closed && (spare = spare_of(branch)) != NULL) {
        spare->is_spare = false;
        if (send_branch(spare))
            return true;
    }
    return false;
}

/* RFC 5626 sections 5.3.1 and 11.5: 430 is for a registrar with other flows, never for a phone. */
static unsigned status_for_dead_flow(const struct context *context)
{
    return context->passage.has_token && (context->passage.token.flags & TOKEN_IS_OUTBOUND) != 0
               ? 430
               : 480;
}

/* A failure that the next server or flow may not have. Only if there is none does the caller hear
 * of it. */
static void fail_branch(struct branch *branch, unsigned status, struct message *response)
{
    struct context *context = branch->context;

    branch->is_pending = false;
    timer_stop(context->proxy->parts.clock, &branch->patience);
    if (context->upstream != NULL && response == NULL)
        upstream_note_silence(context->upstream, &branch->flow.peer);
    if (!context_next_server(context) && !try_next_flow(branch))
        consider(context, status, response);
}

static void take_failure(struct branch *branch, struct message *response)
{
    struct context *context = branch->context;
    unsigned status = response->sip.status;

    server_txn_charge(context->txn,
                      sizeof(*response) + response->sip.text.len); /* it may be held */
    /* A server that says this is alive, and the flow that failed is one of its own. */
    if (status == 430 && context->upstream != NULL) {
        branch->is_pending = false;
        consider(context, status_for_dead_flow(context), NULL);
        return;
    }
    if (status == 430) {
        fail_branch(branch, status_for_dead_flow(context), NULL);
        return;
    }
    if ((status == 503 && branch->target.instance == 0) ||
        (status == 408 && branch->target.instance != 0)) {
        fail_branch(branch, status, response);
        return;
    }
    branch->is_pending = false;
    note_outcome(branch, &response->sip);
    if (status == 401 || status == 407)
        branch->challenge = message_hold(response);
    consider(context, status, response);
    if (status >= 600)
        close_context(context);
}

static void on_response(void *owner, struct message *response)
{
    struct branch *branch = owner;
    struct context *context = branch->context;
    unsigned status = response->sip.status;

    timer_stop(context->proxy->parts.clock, &branch->patience);
    branch->has_responded = true;
    if (status / 100 == 2) {
        if (!branch->has_succeeded)
            note_outcome(branch, &response->sip);
        branch->has_succeeded = true;
        branch->is_pending = false;
        relay(context, branch, response);
    } else if (branch->is_pending && status >= 300) {
        take_failure(branch, response);
    } else if (branch->is_pending && status > 100 && is_invite(context)) {
        relay(context, branch, response);
    }
}

static void on_ended(void *owner, enum client_end end)
{
    struct branch *branch = owner;
    struct context *context = branch->context;

    branch->txn = NULL;
    /* Section 18.1.1: a peer that refuses TCP gets the large request over UDP after all. */
    if (branch->is_pending && branch->is_tried_on_tcp && end == CLIENT_TRANSPORT_FAILED &&
        !context->is_closed && send_branch(branch))
        return;
    if (branch->is_pending && branch->has_responded)
        context->is_closed |= context->upstream != NULL; /* it took the request: no other may */
    if (branch->is_pending && end == CLIENT_TIMED_OUT)
        fail_branch(branch, 408, NULL);
    else if (branch->is_pending)
        fail_branch(branch, context->upstream != NULL ? 503 : status_for_dead_flow(context), NULL);
    context_settle(context);
}

/* The branch stays, so that a late 2xx is still relayed and anything else is cancelled. */
static void on_patience(struct timer *timer)
{
    struct branch *branch = CONTAINER_OF(timer, struct branch, patience);

    client_txn_abandon(branch->txn);
    fail_branch(branch, 408, NULL);
    context_settle(branch->context);
}

static bool send_branch(struct branch *branch)
{
    struct context *context = branch->context;
    const struct proxy_parts *parts = &context->proxy->parts;
    struct writer out = WRITER_ON(context->proxy->scratch);
    struct branch_id id;

    if (context->txn == NULL)
        memcpy(id.bytes, context->request->txn_id, TXN_ID_SIZE); /* the same for each copy of it */
    else if (!branch_id_new(parts->txns, &id))
        return false;
    branch->flow = hop_flow(&branch->target.hop, &parts->sender);
    /* Every request leaves through here. */
    if (!transport_is_secure(branch->flow.transport) &&
        (branch->target.needs_tls || context_is_sips(context))) {
        context->lacks_tls = true;
        return false;
    }
    write_forwarded(&out, branch, &id);
    if (context->txn == NULL)
        return !out.overflowed &&
               parts->sender.send(parts->sender.context, &branch->flow, writer_text(&out));
    branch->is_tried_on_tcp = !branch->is_tried_on_tcp && out.len > parts->config->proxy.udp_size &&
                              branch->flow.transport == TRANSPORT_UDP &&
                              branch->target.hop.port != 0;
    if (branch->is_tried_on_tcp) {
        branch->flow.transport = TRANSPORT_TCP;
        branch->flow.is_dialed = true;
        out.len = 0;
        write_forwarded(&out, branch, &id);
    }
    if (out.overflowed)
        return false;
    branch->txn = client_txn_start(parts->txns, &branch->flow, context->request->sip.method, &id,
                                   writer_text(&out),
                                   &(struct client_listener){on_response, on_ended, branch});
    if (branch->txn == NULL)
        return false;
    client_txn_charge_to(branch->txn, context->share);
    branch->is_pending = true;
    if (branch->flow.is_dialed)
        parts->sender.keep_open(parts->sender.context, &branch->flow,
                                context->upstream != NULL ? 0 : context->caller_epoch,
                                DIALED_KEEP_S);
    if (context->upstream != NULL ? upstream_has_next(context->upstream, context->tried)
                                  : spare_of(branch) != NULL)
        timer_start(parts->clock, &branch->patience, UINT64_C(1000) * parts->config->pbx.timeout);
    return true;
}

/* Returns NULL if no branch may start, or memory runs out. */
static struct branch *new_branch(struct context *context, const struct target *target)
{
    struct branch *branch =
        context->is_closed ? NULL : malloc(sizeof(*branch) + target->uri.len + target->path.len);

    if (branch == NULL)
        return NULL;
    *branch = (struct branch){.context = context, .target = *target, .patience.fire = on_patience};
    const struct sender *sender = &context->proxy->parts.sender;
    if (sender->take_over != NULL)
        sender->take_over(sender->context, &branch->target.hop.flow);
    char *space = branch->text;
    branch->target.uri = copy_text(&space, target->uri);
    branch->target.path = copy_text(&space, target->path);
    STAILQ_INSERT_TAIL(&context->branches, branch, link);
    return branch;
}

void context_fork(struct context *context, const struct target *targets, size_t count)
{
    struct branch *first = NULL;
    uint64_t instances = 0;

    for (size_t i = 0; i < count; i++) {
        struct branch *branch = new_branch(context, &targets[i]);
        uint64_t bit = UINT64_C(1) << targets[i].instance;

        if (branch == NULL)
            continue;
        branch->is_spare = targets[i].instance != 0 && (instances & bit) != 0;
        branch->is_first_choice = !branch->is_spare;
        instances |= bit;
        first = first != NULL ? first : branch;
    }
    for (struct branch *branch = first; branch != NULL; branch = STAILQ_NEXT(branch, link)) {
        if (branch->is_first_choice && !send_branch(branch))
            try_next_flow(branch);
    }
}

bool context_next_server(struct context *context)
{
    struct target target = {0};

    while (context->upstream != NULL && !context->is_closed &&
           upstream_next(context->upstream, &context->tried, &target.hop)) {
        struct branch *branch = new_branch(context, &target);

        if (branch != NULL && send_branch(branch))
            return true;
    }
    return false;
}
