#include "proxy/renumber.h"

#include "dialog/change.h"
#include "dialog/usage.h"
#include "proxy/route_auth.h"
#include "sip/scan.h"

uint32_t context_sent_cseq(const struct response_context *context)
{
    return context->cseq != 0 ? context->cseq : context->request->sip.cseq;
}

static bool find_dialog(const struct response_context *context, struct dialog *dialog,
                        enum side *sender)
{
    const struct dialogs *dialogs = context->proxy->parts.dialogs;

    *sender = CALLER;
    if (context->has_early_dialog)
        return dialogs_get(dialogs, context->request->sip.call_id, context->dialog_id, dialog);
    return route_auth_find_dialog(context->proxy, &context->route_auth, &context->request->sip,
                                  dialog, sender);
}

static void map_event_id(struct response_context *context, struct dialog *dialog, enum side sender)
{
    const struct sip_message *request = &context->request->sip;
    const struct subscription *subscription = usage_find(dialog, sender, request);
    uint64_t id = 0;

    if (subscription == NULL || subscription->pbx_id == 0)
        return;
    slice_to_number(subscription->id, &id);
    context->event_id = request->method == SIP_NOTIFY ? (uint32_t)id : subscription->pbx_id;
}

static void note_cseq(struct dialog *dialog, enum side sender,
                      const struct response_context *context)
{
    const struct sip_message *request = &context->request->sip;
    struct subscription *subscription =
        request->method == SIP_REFER ? usage_find(dialog, sender, request) : NULL;

    if (context->cseq != 0)
        dialog->raised_cseq = dialog->ends[sender].cseq = context->cseq;
    if (request->method == SIP_INVITE)
        dialog->invite_cseq = context->cseq;
    if (subscription != NULL)
        subscription->pbx_id = context->cseq;
}

void dialog_take_cseq(struct dialog *dialog, const struct response_context *context)
{
    note_cseq(dialog, CALLER, context);
}

bool context_renumber(struct response_context *context, bool is_retry)
{
    const struct sip_message *request = &context->request->sip;
    uint32_t highest = context_sent_cseq(context);
    struct dialog dialog;
    enum side sender;

    if (!find_dialog(context, &dialog, &sender)) {
        context->cseq = is_retry ? highest + 1 : 0;
        return true;
    }
    if (request->method == SIP_NOTIFY || request->method == SIP_SUBSCRIBE)
        map_event_id(context, &dialog, sender);
    if (dialog.ends[sender].is_pbx || context->route_auth.is_from_pbx)
        return true;
    if (request->method == SIP_ACK) {
        context->cseq = dialog.invite_cseq;
        return true;
    }
    if (request->method == SIP_PRACK)
        context->rack_cseq = dialog.invite_cseq;
    if (dialog.ends[sender].cseq > highest)
        highest = dialog.ends[sender].cseq;
    if (is_retry || (dialog.raised_cseq != 0 && dialog.raised_cseq >= request->cseq))
        context->cseq = highest + 1;
    if (cseq_leaves_no_room(context->cseq))
        return false;
    note_cseq(&dialog, sender, context);
    return dialogs_put(context->proxy->parts.dialogs, &dialog);
}

void context_repeat_ack(const struct response_context *context, const struct sip_message *response)
{
    struct dialogs *dialogs = context->proxy->parts.dialogs;
    struct dialog dialog;
    enum side sender = CALLER;

    if (!(context->starts_dialog
              ? dialogs_get(dialogs, context->request->sip.call_id, context->dialog_id, &dialog)
              : find_dialog(context, &dialog, &sender)) ||
        dialog.invite_cseq == context->cseq ||
        !slice_equal(dialog.ends[other_side(sender)].tag, response->to.tag))
        return;
    /* In this copy the callee is that of the INVITE, and not of the call. */
    const struct dialog_end phone = dialog.ends[sender];
    dialog.ends[CALLEE] = dialog.ends[other_side(sender)];
    dialog.ends[CALLER] = phone;
    uac_send_ack(&dialogs->uac, &dialog, context_sent_cseq(context));
}

void write_cseq(struct writer *out, const struct response_context *context)
{
    const struct sip_message *request = &context->request->sip;

    if (context->cseq == 0) {
        write_header(out, "CSeq", sip_header_value(request, SIP_CSEQ));
        return;
    }
    write_literal(out, "CSeq: ");
    write_number(out, context->cseq);
    write_char(out, ' ');
    write_slice(out, request->method_name);
    write_literal(out, "\r\n");
}

bool write_renumbered(struct writer *out, const struct response_context *context,
                      const struct sip_header *header)
{
    slice value = header->value;

    if (header->id == SIP_RACK && context->rack_cseq != 0) {
        write_literal(out, "RAck: ");
        write_slice(out, scan_run(&value, SIP_CHAR_TOKEN));
        write_char(out, ' ');
        write_number(out, context->rack_cseq);
        write_literal(out, " INVITE\r\n");
        return true;
    }
    if (header->id != SIP_EVENT || context->event_id == 0)
        return false;
    write_literal(out, "Event: refer;id=");
    write_number(out, context->event_id);
    write_literal(out, "\r\n");
    return true;
}
