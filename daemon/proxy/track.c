#include "proxy/track.h"

#include "dialog/change.h"
#include "dialog/usage.h"
#include "proxy/admission.h"
#include "proxy/renumber.h"
#include "proxy/response.h"
#include "proxy/route_auth.h"

static bool is_from_owner(const struct response_context *context, const struct dialog_end *end)
{
    const struct dialog_account *sender = &context->accounts[CALLER];

    if (end->is_pbx || context->caller.ptr == NULL)
        return end->is_pbx && context->route_auth.is_from_pbx;
    return dialog_account_is(&end->account, sender->realm, sender->name);
}

/* Some clients leave Route out. Such a request counts only if it is from that very end. */
static bool find_dialog(const struct response_context *context, const struct branch *branch,
                        struct dialog *dialog, enum side *sender)
{
    const struct sip_message *request = &context->request->sip;
    const struct dialogs *dialogs = context->proxy->parts.dialogs;

    if (has_dialog_token(&context->route_auth))
        return route_auth_find_dialog(context->proxy, &context->route_auth, request, dialog,
                                      sender);
    return request->to.tag.ptr != NULL && branch != NULL &&
           dialogs_find(dialogs, request, &branch->target.hop.flow.peer, dialog, sender) &&
           is_from_owner(context, &dialog->ends[*sender]);
}

static void take_contact(struct dialog_end *end, const struct sip_message *message)
{
    struct sip_name_addr contact;

    if (sip_first_address(message, SIP_CONTACT, &contact) && contact.uri.scheme != SIP_SCHEME_OTHER)
        end->target = contact.uri.text;
}

/* RFC 3261 section 12.2, and RFC 4916. A token alone can change a Contact, but not where we send.
 */
static void refresh_targets(const struct response_context *context, struct dialog *dialog,
                            enum side sender, const struct sip_message *response)
{
    const struct message *request = context->request;
    struct dialog_end *own = &dialog->ends[sender];
    bool is_owner = is_from_owner(context, own);

    take_contact(&dialog->ends[other_side(sender)], response);
    if (is_owner || context->route_auth.is_exempt)
        take_contact(own, &request->sip);
    /* An early dialog's callee stands for all the branches. */
    if (!is_owner || (dialog->state == DIALOG_EARLY && sender == CALLEE))
        return;
    const struct hop hop = hop_to_sender(context->proxy, request, SIP_RECORD_ROUTE);
    own->uri = request->sip.from.uri.text;
    if (own->is_pbx ? address_same_ip(&hop.flow.peer, &own->hop.flow.peer)
                    : hops_agree(&hop, &own->hop))
        return;
    own->hop = hop;
    own->has_moved = true;
}

static bool refreshes_targets(enum sip_method method)
{
    return method == SIP_INVITE || method == SIP_UPDATE || method == SIP_SUBSCRIBE ||
           method == SIP_NOTIFY || method == SIP_REFER;
}

static void note_cseq(struct dialog_end *end, const struct sip_message *request)
{
    if (request->cseq > end->cseq)
        end->cseq = request->cseq;
}

static void end_call_by(struct dialogs *dialogs, struct dialog *dialog, enum side side)
{
    dialogs_end_call(dialogs, dialog, side == CALLER ? ENDED_BY_CALLER : ENDED_BY_CALLEE);
}

/* Otherwise a proxy after us may have taken it to someone who is not in the call. */
static bool is_for_target(const struct response_context *context, const struct dialog_end *far)
{
    struct sip_uri target;

    return context->route_auth.is_exempt || (sip_uri_parse(far->target, &target) &&
                                             sip_uri_equal(&target, &context->request->sip.uri));
}

/* A call whose changes cannot be kept would be forgotten while it is up. */
static void put_or_hang_up(struct dialogs *dialogs, struct dialog *dialog)
{
    struct dialog kept;

    if (!dialogs_put(dialogs, dialog) && !dialog->is_emergency &&
        dialogs_get(dialogs, dialog->call_id, dialog->id, &kept) && kept.state == DIALOG_CONFIRMED)
        dialogs_hang_up(dialogs, &kept, ENDED_BY_PROXY);
}

static void succeed_in_dialog(const struct response_context *context, struct dialog *dialog,
                              enum side sender, const struct sip_message *response)
{
    const struct proxy_parts *parts = &context->proxy->parts;
    const struct sip_message *request = &context->request->sip;
    struct dialog_end *own = &dialog->ends[sender];

    note_cseq(own, request);
    /* It has proved the present password. */
    if (!own->is_pbx && is_from_owner(context, own))
        own->account = context->accounts[CALLER];
    if (refreshes_targets(request->method))
        refresh_targets(context, dialog, sender, response);
    usage_note_success(dialog, sender, request, response, clock_unix(parts->clock));
    if (request->method == SIP_BYE && dialog->state == DIALOG_CONFIRMED && dialog->has_call) {
        if (!is_for_target(context, &dialog->ends[other_side(sender)]))
            uac_send_bye(&parts->dialogs->uac, dialog, other_side(sender));
        end_call_by(parts->dialogs, dialog, sender);
    }
    put_or_hang_up(parts->dialogs, dialog);
}

/* RFC 3261 section 12.1.2: what stands before ours in Record-Route, in reverse. */
static slice routes_to_callee(const struct branch *branch, const struct sip_message *response)
{
    const struct response_context *context = branch->context;
    bool is_midway = has_dialog_token(&context->route_auth);
    struct sip_cursor cursor = is_midway ? sip_cursor(&context->request->sip, SIP_ROUTE)
                                         : sip_cursor(response, SIP_RECORD_ROUTE);
    struct writer out = WRITER_ON(context->proxy->callees_routes);
    slice elements[SIP_HEADERS_MAX];
    size_t count = 0;

    while (count < COUNT_OF(elements) && sip_next_element(&cursor, &elements[count]) &&
           (is_midway || !is_own_record_route(branch, elements[count])))
        count++;
    for (size_t i = is_midway ? context->route_auth.own_routes : 0; i < count; i++) {
        write_string(&out, out.len > 0 ? ", " : "");
        write_slice(&out, elements[is_midway ? i : count - 1 - i]);
    }
    return writer_text(&out);
}

static void confirm(const struct branch *branch, const struct sip_message *response,
                    struct dialog *dialog)
{
    const struct response_context *context = branch->context;
    const struct proxy_parts *parts = &context->proxy->parts;
    const struct sip_message *request = &context->request->sip;
    struct dialog_end *callee = &dialog->ends[CALLEE];

    dialog->state = DIALOG_CONFIRMED;
    dialog->answer = clock_unix(parts->clock);
    dialog->status = response->status;
    callee->is_pbx =
        context->pbx != NULL || servers_is_pbx(parts->servers, &branch->target.hop.flow);
    callee->tag = response->to.tag;
    callee->target = branch->target.uri.ptr != NULL ? branch->target.uri : request->uri.text;
    take_contact(callee, response);
    callee->routes = routes_to_callee(branch, response);
    callee->hop = branch->target.hop;
    callee->first_peer = has_dialog_token(&context->route_auth)
                             ? context->route_auth.token.hop.flow.peer
                             : callee->hop.flow.peer;
    usage_note_success(dialog, CALLER, request, response, dialog->answer);
}

/* For a 2xx that comes when the early dialog is gone: from a second branch, or late. */
static void make_another(struct response_context *context, struct dialog *dialog)
{
    dialog_from_request(context->proxy, context->request, &context->route_auth, context->accounts,
                        dialog);
    dialogs_name(context->proxy->parts.dialogs, dialog);
    dialog->start = context->start;
    if (!dialog->has_call)
        usage_add(dialog, CALLER, &context->request->sip, context->start);
    dialog_take_cseq(dialog, context);
}

/* The context gives it up. */
static bool take_early_dialog(struct response_context *context, struct dialog *dialog)
{
    bool had_one = context->has_early_dialog;

    context->has_early_dialog = false;
    return had_one && dialogs_get(context->proxy->parts.dialogs, context->request->sip.call_id,
                                  context->dialog_id, dialog);
}

bool track_success(struct branch *branch, const struct message *response)
{
    struct response_context *context = branch->context;
    struct dialogs *dialogs = context->proxy->parts.dialogs;
    struct dialog dialog;
    struct dialog early;
    enum side sender;

    if (context->is_hung_up)
        return false;
    /* A re-INVITE or a refresh without Route was taken for the start of a dialog. */
    if (find_dialog(context, branch, &dialog, &sender) &&
        (!context->starts_dialog ||
         (dialog.state == DIALOG_CONFIRMED &&
          (context_is_invite(context) ? dialog.has_call
                                      : context->request->sip.method == SIP_SUBSCRIBE)))) {
        if (take_early_dialog(context, &early))
            dialogs_remove(dialogs, &early);
        succeed_in_dialog(context, &dialog, sender, &response->sip);
        return true;
    }
    if (!context->starts_dialog || (context->is_answered && !context_is_invite(context)))
        return true;
    if (!take_early_dialog(context, &dialog))
        make_another(context, &dialog);
    confirm(branch, &response->sip, &dialog);
    if (dialogs_put(dialogs, &dialog))
        return true;
    dialogs_end_call(dialogs, &dialog, ENDED_BY_PROXY);
    dialogs_remove(dialogs, &dialog);
    return false;
}

void track_hang_up(struct branch *branch, const struct message *response, bool is_first)
{
    struct response_context *context = branch->context;
    struct dialogs *dialogs = context->proxy->parts.dialogs;
    struct dialog dialog;

    make_another(context, &dialog);
    confirm(branch, &response->sip, &dialog);
    if (dialog.has_call)
        uac_send_ack(&dialogs->uac, &dialog, context_sent_cseq(context));
    if (is_first)
        dialogs_tell_end(dialogs, &dialog, CALLEE);
}

static void fail_early_dialog(const struct response_context *context, struct dialog *dialog,
                              unsigned status, bool is_in_call)
{
    struct dialogs *dialogs = context->proxy->parts.dialogs;
    enum ended_by ended_by = context->best != NULL ? ENDED_BY_CALLEE : ENDED_BY_PROXY;

    dialog->status = status;
    /* After these the phone sends its INVITE again, and that gets the call's one record. */
    if (!sip_is_challenge(status) && status != 422 && !has_dialog_token(&context->route_auth) &&
        !is_in_call)
        dialogs_end_call(dialogs, dialog, context->is_cancelled ? ENDED_BY_CALLER : ended_by);
    dialogs_remove(dialogs, dialog);
}

/*
 * A phone can word a request so that it fails while the call stays up. So wherever a failure frees
 * the call's place, we also send a BYE of our own (RFC 3261 sections 12.2.1.2 and 15.1.1).
 */
void track_failure(struct response_context *context, unsigned status)
{
    const struct sip_message *request = &context->request->sip;
    struct dialogs *dialogs = context->proxy->parts.dialogs;
    struct dialog dialog;
    struct dialog early;
    enum side sender;
    bool is_known = find_dialog(context, STAILQ_FIRST(&context->branches), &dialog, &sender);
    bool is_up = is_known && dialog.has_call && dialog.state == DIALOG_CONFIRMED;

    if (take_early_dialog(context, &early))
        fail_early_dialog(context, &early, status, is_up);
    if (!is_known || (context->starts_dialog && !is_up))
        return;
    note_cseq(&dialog.ends[sender], request);
    if (is_up && status == 481 &&
        (request->method == SIP_INVITE || request->method == SIP_UPDATE)) {
        dialogs_hang_up_call(dialogs, &dialog, ENDED_BY_LOST);
        return;
    }
    if (is_up && request->method == SIP_BYE && !sip_is_challenge(status)) {
        if (status != 481 || !is_for_target(context, &dialog.ends[other_side(sender)]))
            uac_send_bye(&dialogs->uac, &dialog, other_side(sender));
        end_call_by(dialogs, &dialog, sender);
    }
    usage_note_failure(&dialog, sender, request, status);
    dialogs_put(dialogs, &dialog);
}
