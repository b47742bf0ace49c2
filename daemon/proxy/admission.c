#include "proxy/admission.h"

#include "dialog/change.h"
#include "dialog/limits.h"
#include "dialog/usage.h"
#include "proxy/route_auth.h"

/* An account's share of the transaction memory is its epoch, which is random. */
#define SHARE_OF_PBX UINT64_MAX

static struct dialog_account describe(const struct account *account)
{
    if (account == NULL)
        return (struct dialog_account){0};
    return (struct dialog_account){sipauth_text(account->realm), sipauth_text(account->name),
                                   account->epoch, account_secret_hash(account)};
}

/* A token proves no account: it may be from before a new password, or for a To that was made up. */
static const struct account *find_sender(const struct proxy *proxy, const struct aor *caller)
{
    return caller != NULL ? account_by_name_or_alias(store_accounts(proxy->parts.store),
                                                     caller->realm, caller->user)
                          : NULL;
}

/* RFC 3891 and RFC 3911: with these, it goes to another call whatever its Request-URI says. */
static bool is_emergency_call(const struct config *config, const struct sip_message *request)
{
    return request->method == SIP_INVITE && is_emergency_number(config, &request->uri) &&
           sip_header_value(request, SIP_REPLACES).ptr == NULL &&
           sip_header_value(request, SIP_JOIN).ptr == NULL;
}

static slice join_record_routes(struct proxy *proxy, const struct sip_message *request)
{
    struct sip_cursor cursor = sip_cursor(request, SIP_RECORD_ROUTE);
    struct writer out = WRITER_ON(proxy->callers_routes);
    slice value;

    while (sip_next_value(&cursor, &value)) {
        write_string(&out, out.len > 0 ? ", " : "");
        write_slice(&out, value);
    }
    return writer_text(&out);
}

static struct dialog_end end_of(const struct sip_name_addr *address, struct dialog_account account)
{
    return (struct dialog_end){.account = account,
                               .uri = address->uri.text,
                               .first_user = address->uri.user,
                               .tag = address->tag,
                               .target = address->uri.text};
}

void dialog_from_request(struct proxy *proxy, const struct message *request,
                         const struct route_auth *route_auth,
                         const struct dialog_account accounts[SIDES], struct dialog *dialog)
{
    const struct sip_message *sip = &request->sip;
    uint32_t now = clock_unix(proxy->parts.clock);
    struct dialog_end *caller = &dialog->ends[CALLER];
    struct sip_name_addr contact;

    *dialog = (struct dialog){
        .state = DIALOG_EARLY,
        .call_id = sip->call_id,
        .dialled = sip->uri.text,
        .source = request->flow.peer,
        .start = now,
        .has_call = sip->method == SIP_INVITE,
        .is_emergency =
            accounts[CALLER].name.len > 0 && is_emergency_call(proxy->parts.config, sip),
        .expires = now + EARLY_LIFETIME_S,
        .ends = {end_of(&sip->from, accounts[CALLER]), end_of(&sip->to, accounts[CALLEE])},
    };
    caller->is_pbx = route_auth->is_from_pbx;
    caller->cseq = sip->cseq;
    caller->routes = join_record_routes(proxy, sip);
    caller->hop = hop_to_sender(proxy, request, SIP_RECORD_ROUTE);
    if (sip_first_address(sip, SIP_CONTACT, &contact))
        caller->target = contact.uri.text;
    /* A dialog that we take up midway has its tokens already, and the callee's is not seen here. */
    if (!has_dialog_token(route_auth))
        caller->first_peer = request->flow.peer;
    else
        caller->has_moved = !route_auth->is_exempt;
}

/* Any INVITE that is not inside a call may start one, whatever its tags. */
static bool starts_dialog(const struct proxy_request *incoming, bool is_known)
{
    const struct route_auth *route_auth = incoming->route_auth;
    enum sip_method method = incoming->request->sip.method;

    if (method == SIP_INVITE)
        return !route_auth->is_up && (!route_auth->is_exempt || route_auth->is_from_pbx);
    return !is_known && (method == SIP_SUBSCRIBE || method == SIP_REFER);
}

/* What the PBX sends in a dialog is charged to the phone, which may be what makes it send so much.
 */
static struct txn_quota quota_of(const struct proxy_request *incoming,
                                 const struct admission *admission)
{
    const struct route_auth *route_auth = incoming->route_auth;
    const struct dialog_account *payer = &admission->accounts[CALLER];
    struct txn_quota quota = {.may_use_reserve =
                                  route_auth->is_up && incoming->request->sip.method == SIP_BYE};

    if (payer->name.len == 0 && admission->place == IN_DIALOG)
        payer = &admission->accounts[CALLEE];
    if (payer->name.len > 0)
        quota.share = payer->epoch;
    else if (route_auth->is_from_pbx)
        quota.share = SHARE_OF_PBX;
    else
        quota.share = table_hash_bytes(address_ip(&incoming->request->flow.peer), SLICE(""));
    quota.is_unlimited = quota.share == SHARE_OF_PBX;
    /* An account that has used up its share can still call for help, from a second one. */
    if (admission->is_emergency && !quota.is_unlimited) {
        quota.share = ~quota.share;
        quota.may_use_reserve = true;
    }
    return quota;
}

static enum reason add_subscription(struct proxy *proxy, const struct proxy_request *incoming,
                                    struct admission *admission, enum side sender)
{
    const struct sip_message *sip = &incoming->request->sip;
    const struct dialog_account *account = &admission->dialog.ends[sender].account;
    struct subscription *subscription =
        usage_add(&admission->dialog, sender, sip, clock_unix(proxy->parts.clock));

    /* A REFER that repeats a CSeq would otherwise share the first one's place. */
    if (subscription == NULL || (sip->method == SIP_REFER && subscription->is_call))
        return verdict_explain(incoming->verdict, REASON_OVERLOADED,
                               "its dialog has too many subscriptions, or has this one");
    if (sip->method != SIP_REFER || !refer_starts_call(proxy->parts.dialogs, account, sip))
        return REASON_ACCEPTED;
    subscription->is_call = true;
    return dialogs_check_call(proxy->parts.dialogs, account, incoming->verdict);
}

static void enter_dialog(const struct proxy_request *incoming, struct admission *admission,
                         enum side sender)
{
    const struct sip_message *sip = &incoming->request->sip;
    struct dialog_end *own = &admission->dialog.ends[sender];

    admission->place = IN_DIALOG;
    admission->accounts[CALLEE] = admission->dialog.ends[other_side(sender)].account;
    if (incoming->caller == NULL)
        admission->accounts[CALLER] = own->account;
    else if (own->account.name.len == 0 && !own->is_pbx)
        own->account = admission->accounts[CALLER];
    /* Most BYEs end the dialog, and storing its CSeq first would be wasted. */
    if (sip->method != SIP_BYE && sip->cseq > own->cseq)
        own->cseq = sip->cseq;
}

enum reason admission_check(struct proxy *proxy, const struct proxy_request *incoming,
                            const struct account *callee, struct admission *admission)
{
    const struct sip_message *sip = &incoming->request->sip;
    const struct route_auth *route_auth = incoming->route_auth;
    struct dialogs *dialogs = proxy->parts.dialogs;
    struct dialog *dialog = &admission->dialog;
    enum reason reason = REASON_ACCEPTED;
    enum side sender = CALLER;
    bool is_known =
        sip->method != SIP_ACK && route_auth_find_dialog(proxy, route_auth, sip, dialog, &sender);

    admission->place = OUTSIDE_DIALOG;
    admission->accounts[CALLER] = describe(find_sender(proxy, incoming->caller));
    admission->accounts[CALLEE] = describe(callee);
    if (starts_dialog(incoming, is_known)) {
        admission->place = STARTS_DIALOG;
        sender = CALLER;
        dialog_from_request(proxy, incoming->request, route_auth, admission->accounts, dialog);
        if (dialog_calls_of(dialog, CALLER) > 0)
            reason = dialogs_check_call(dialogs, &admission->accounts[CALLER], incoming->verdict);
    } else if (is_known) {
        enter_dialog(incoming, admission, sender);
    }
    /* So that the log and `why` have the account of a request that passed on its token. */
    if (incoming->verdict->user.len == 0 && admission->accounts[CALLER].name.len > 0) {
        verdict_text_set(&incoming->verdict->realm, admission->accounts[CALLER].realm);
        verdict_text_set(&incoming->verdict->user, admission->accounts[CALLER].name);
    }
    if (sip->method == SIP_SUBSCRIBE || sip->method == SIP_REFER)
        reason = add_subscription(proxy, incoming, admission, sender);
    if (reason == REASON_ACCEPTED && admission->place == STARTS_DIALOG)
        reason = dialogs_check_room(dialogs, dialog, incoming->verdict);
    admission->is_call = admission->place != OUTSIDE_DIALOG && dialog->has_call;
    admission->is_emergency = admission->place != OUTSIDE_DIALOG && dialog->is_emergency;
    admission->quota = quota_of(incoming, admission);
    return reason;
}

bool admission_apply(struct response_context *context, struct admission *admission)
{
    struct dialogs *dialogs = context->proxy->parts.dialogs;

    if (admission->place == OUTSIDE_DIALOG)
        return true;
    if (admission->place == IN_DIALOG)
        return dialogs_put(dialogs, &admission->dialog);
    dialogs_name(dialogs, &admission->dialog);
    memcpy(context->dialog_id, admission->dialog.id, DIALOG_ID_SIZE);
    context->starts_dialog = true;
    context->has_early_dialog = dialogs_begin(dialogs, &admission->dialog, context);
    return context->has_early_dialog;
}
