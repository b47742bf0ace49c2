#include "proxy/outcome.h"

#include "proxy/dialogs.h"
#include "proxy/response.h"
#include "sip/scan.h"

enum { DEFAULT_EXPIRY = 3600, EXPIRY_MAX = 30 * 24 * 3600 };

static uint32_t longest_expiry(const struct sip_message *response)
{
    struct sip_cursor contacts = sip_cursor(response, SIP_CONTACT);
    struct sip_name_addr contact;
    uint64_t longest = 0;
    slice element;

    while (sip_next_element(&contacts, &element)) {
        slice value = sip_header_value(response, SIP_EXPIRES);
        uint64_t seconds;

        if (sip_name_addr_parse(element, &contact))
            sip_param_find(contact.params, SLICE("expires"), &value);
        if (!slice_to_number(value, &seconds))
            seconds = DEFAULT_EXPIRY;
        if (seconds > longest)
            longest = seconds;
    }
    return longest < EXPIRY_MAX ? (uint32_t)longest : EXPIRY_MAX;
}

/* RFC 3261 section 12.2: either end may have moved, and the next ACK cannot be challenged. */
static void allow_new_targets(const struct branch *branch, const struct sip_message *response)
{
    const struct response_context *context = branch->context;
    const struct sip_message *request = &context->request->sip;
    const struct dialog_id senders = dialog_of(request);
    const struct dialog_id recipients = {
        .call_id = request->call_id, .own = senders.far, .far = senders.own};
    struct proxy *proxy = context->proxy;
    struct sip_name_addr contact;
    struct terms terms;

    if (callers_terms(context, response, &terms))
        dialogs_allow(proxy->dialogs, &senders, &terms);
    if (sip_first_address(request, SIP_CONTACT, &contact) &&
        terms_compute(proxy->token_key, &branch->flow.peer, &contact.uri, &terms))
        dialogs_allow(proxy->dialogs, &recipients, &terms);
}

void note_outcome(const struct branch *branch, const struct sip_message *response)
{
    const struct response_context *context = branch->context;
    const struct message *request = context->request;
    const struct route_auth *route_auth = &context->route_auth;
    enum sip_method method = request->sip.method;
    struct proxy *proxy = context->proxy;
    struct sip_name_addr callee;
    const struct dialog_id dialog = callers_dialog(context, response, &callee);
    bool is_in_dialog = context_is_in_dialog(context);

    if (response->status == 481 && is_in_dialog)
        dialogs_end(proxy->dialogs, &dialog);
    if (response->status / 100 != 2)
        return;
    if (method == SIP_REGISTER)
        proxy->parts.sender.keep_open(proxy->parts.sender.context, &request->flow,
                                      context->caller_epoch, longest_expiry(response));
    /* A re-INVITE that passed on its token must not bring back a call that a BYE has just ended. */
    if (method == SIP_INVITE && (!route_auth->is_exempt || route_auth->is_from_pbx))
        dialogs_begin(proxy->dialogs, &dialog);
    if (is_in_dialog && (method == SIP_INVITE || method == SIP_UPDATE))
        allow_new_targets(branch, response);
}
