#include "proxy/branch.h"

#include <stdlib.h>

#include "base/container.h"
#include "base/keyed_hash.h"
#include "proxy/registration.h"
#include "proxy/renumber.h"
#include "proxy/request.h"
#include "proxy/response_context.h"
#include "proxy/to_pbx.h"
#include "proxy/track.h"
#include "txn/client.h"
#include "txn/server.h"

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
static unsigned status_for_dead_flow(const struct response_context *context)
{
    return context->route_auth.has_token &&
                   (context->route_auth.token.flags & TOKEN_IS_OUTBOUND) != 0
               ? 430
               : 480;
}

/* The next server or flow may do better. Only if there is none does the caller hear of it. */
static void fail_branch(struct branch *branch, unsigned status, struct message *response)
{
    struct response_context *context = branch->context;

    branch->is_pending = false;
    timer_stop(context->proxy->parts.clock, &branch->failover_timer);
    if (context->pbx != NULL && response == NULL)
        upstream_note_timeout(context->pbx, &branch->flow.peer);
    if (!context_next_server(context) && !try_next_flow(branch))
        context_consider(context, status, response);
}

static void take_failure(struct branch *branch, struct message *response)
{
    struct response_context *context = branch->context;
    unsigned status = response->sip.status;

    server_txn_charge(context->txn,
                      sizeof(*response) + response->sip.text.len); /* it may be held */
    /* A server that says this is alive, and the flow that failed is one of its own. */
    if (status == 430 && context->upstream != NULL) {
        branch->is_pending = false;
        context_consider(context, status_for_dead_flow(context), NULL);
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
    if (sip_is_challenge(status))
        branch->challenge = message_hold(response);
    context_consider(context, status, response);
    if (status >= 600)
        context_close(context);
}

/* Takes a 2xx into the dialog table, unless it is a copy. False if its call has been hung up. */
static bool track_callee(struct branch *branch, const struct message *response)
{
    struct success *success = branch->successes;
    const struct success *end = success + branch->success_count;
    uint8_t hash[KEYED_HASH_SIZE];

    keyed_hash(branch->context->proxy->hash_key, &response->sip.to.tag, 1, hash);
    while (success < end && success->tag_hash != big_endian_at(hash, 4))
        success++;
    bool is_first = success == end;
    if (is_first && branch->success_count == DIALOGS_PER_BRANCH_MAX) {
        track_hang_up(branch, response, true);
        return false;
    }
    if (is_first) {
        branch->success_count++;
        *success =
            (struct success){(uint32_t)big_endian_at(hash, 4), !track_success(branch, response)};
    }
    if (success->is_hung_up)
        track_hang_up(branch, response, is_first);
    else if (!is_first && branch->context->logs_in && context_is_invite(branch->context))
        context_repeat_ack(branch->context, &response->sip);
    return !success->is_hung_up;
}

/* If memory runs out, the callee will send it again. */
static void take_success(struct branch *branch, const struct message *response)
{
    struct response_context *context = branch->context;

    if (!context_unpack(context))
        return;
    if (context->request->sip.method == SIP_REGISTER)
        keep_registration(context, &response->sip);
    branch->is_pending = false;
    if (track_callee(branch, response))
        context_relay(context, branch, response);
    else
        context_abort(context, "its dialog is too large, or limits.dialog_memory is full");
    context_pack(context);
}

/* The caller sees none of the PBX's challenges. */
static bool is_about_login(struct branch *branch, const struct message *response)
{
    struct response_context *context = branch->context;
    enum login_step step = branch_take_pbx_response(branch, response);

    branch->wants_retry = step == LOGIN_RETRY;
    if (step == LOGIN_FAILED) {
        branch->is_pending = false;
        if (!context->is_answered)
            context_refuse(context, context->pending->verdict.reason);
    }
    return step != LOGIN_PASSED;
}

static void retry_with_login(struct branch *branch)
{
    struct response_context *context = branch->context;

    branch->wants_retry = branch->has_responded = branch->is_tried_on_tcp = false;
    branch->is_pending = false;
    if (context->is_closed || !context_renumber(context, true) || !send_branch(branch))
        context_consider(context, 500, NULL);
}

static void on_response(void *owner, struct message *response)
{
    struct branch *branch = owner;
    struct response_context *context = branch->context;
    unsigned status = response->sip.status;

    timer_stop(context->proxy->parts.clock, &branch->failover_timer);
    branch->has_responded = true;
    if (branch->is_pending && context->pbx != NULL && is_about_login(branch, response))
        return;
    if (status / 100 == 2)
        take_success(branch, response);
    else if (branch->is_pending && status >= 300)
        take_failure(branch, response);
    else if (branch->is_pending && status > 100 && context_is_invite(context))
        context_relay(context, branch, response);
}

static void on_ended(void *owner, enum client_end end)
{
    struct branch *branch = owner;
    struct response_context *context = branch->context;

    branch->txn = NULL;
    if (branch->wants_retry) {
        retry_with_login(branch);
        context_settle(context);
        return;
    }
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
static void on_failover_timer(struct timer *timer)
{
    struct branch *branch = CONTAINER_OF(timer, struct branch, failover_timer);

    client_txn_abandon(branch->txn);
    fail_branch(branch, 408, NULL);
    context_settle(branch->context);
}

static bool send_branch(struct branch *branch)
{
    struct response_context *context = branch->context;
    const struct proxy_parts *parts = &context->proxy->parts;
    struct writer out = WRITER_ON(context->proxy->scratch);
    struct branch_id id;

    if (context->txn == NULL)
        memcpy(id.bytes, context->request->txn_id, TXN_ID_SIZE); /* the same for each copy of it */
    else
        branch_id_new(parts->txns, &id);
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
        timer_start(parts->clock, &branch->failover_timer,
                    context->pbx != NULL ? upstream_queue(context->pbx)->timeout
                                         : UINT64_C(1000) * parts->config->pbx.timeout);
    return true;
}

/* Returns NULL if no branch may start, or memory runs out. */
static struct branch *new_branch(struct response_context *context, const struct target *target)
{
    struct branch *branch =
        context->is_closed ? NULL : malloc(sizeof(*branch) + target->uri.len + target->path.len);

    if (branch == NULL)
        return NULL;
    *branch = (struct branch){
        .context = context, .target = *target, .failover_timer.fire = on_failover_timer};
    const struct sender *sender = &context->proxy->parts.sender;
    if (sender->take_over != NULL)
        sender->take_over(sender->context, &branch->target.hop.flow);
    if (context->pending->login != NULL)
        login_begin(context->pending->login, &branch->target.hop.flow.peer,
                    context->request->sip.method, context->request->sip.to.tag.ptr != NULL);
    char *space = branch->text;
    branch->target.uri = slice_copy(&space, target->uri);
    branch->target.path = slice_copy(&space, target->path);
    STAILQ_INSERT_TAIL(&context->branches, branch, link);
    return branch;
}

void context_fork(struct response_context *context, const struct target *targets, size_t count)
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

bool context_next_server(struct response_context *context)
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
