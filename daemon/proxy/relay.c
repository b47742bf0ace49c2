/* The copy of a response that goes back to the caller, and what we learn from it. */
#include "net/origin.h"
#include "proxy/context.h"
#include "proxy/dialogs.h"
#include "sip/scan.h"

enum { DEFAULT_EXPIRY = 3600, EXPIRY_MAX = 30 * 24 * 3600 };

/* The tag is the response's, but the callee has no say in the rest. */
static struct dialog_id callers_dialog(const struct context *context,
                                       const struct sip_message *response,
                                       struct sip_name_addr *callee)
{
    struct dialog_id dialog = dialog_of(&context->request->sip);

    *callee = *dialog.far;
    callee->tag = response->to.tag;
    dialog.far = callee;
    return dialog;
}

/* What the caller's next request will look like. */
static bool callers_terms(const struct context *context, const struct sip_message *response,
                          struct terms *terms)
{
    const struct message *request = context->request;
    struct sip_name_addr contact;

    return terms_compute(context->proxy->token_key, &request->flow.peer,
                         sip_first_address(response, SIP_CONTACT, &contact) ? &contact.uri
                                                                            : &request->sip.uri,
                         terms);
}

/* Returns how many elements our Record-Route has. */
static size_t write_callers_route(struct writer *out, const struct branch *branch,
                                  const struct sip_message *response, struct route_sum beyond)
{
    const struct context *context = branch->context;
    const struct config *config = context->proxy->parts.config;
    struct sip_name_addr callee;
    struct dialog_id dialog = callers_dialog(context, response, &callee);
    char spaces[2][FACE_SIZE];
    slice outer = own_face(config, &branch->target.hop.flow, spaces[0]);
    slice inner = own_face(config, &context->request->flow, spaces[1]);
    bool has_twin = !slice_equal(outer, inner);
    struct token token = proxy_token_for(context->proxy, &context->request->flow, &dialog.own->uri);

    token.flags |= TOKEN_COVERS_OWN_TAG | (has_twin ? TOKEN_HAS_TWIN : 0U);
    token.hop = branch->target.hop;
    dialog.routes = beyond;
    callers_terms(context, response, &token.terms);
    if (!token_sign(context->proxy->token_key, &token, &dialog))
        out->overflowed = true;
    if (has_twin)
        write_own_route(out, context, "Record-Route", NULL, outer);
    write_own_route(out, context, "Record-Route", &token, inner);
    return has_twin ? 2 : 1;
}

/* Step 8. Only now are the callee's tag, Contact and route known, so only now can they be signed.
 */
static void write_record_routes(struct writer *out, const struct branch *branch,
                                const struct sip_message *response)
{
    struct sip_cursor cursor = sip_cursor(response, SIP_RECORD_ROUTE);
    bool is_looking = context_records_route(branch->context);
    struct route_sum beyond = {0};
    struct sip_name_addr route;
    struct token token;
    slice element;

    while (sip_next_element(&cursor, &element)) {
        if (is_looking && sip_name_addr_parse(element, &route) &&
            token_parse(route.uri.user, &token) &&
            memcmp(token.tag, branch->token_tag, TOKEN_TAG_SIZE) == 0) {
            is_looking = false;
            if (write_callers_route(out, branch, response, beyond) > 1)
                sip_next_element(&cursor, &element);
            continue;
        }
        if (is_looking)
            route_sum_add(&beyond, branch->context->proxy->token_key, element);
        write_header(out, "Record-Route", element);
    }
}

/* Step 7, and RFC 8760 section 2.5: each branch's challenges stay in their own order. */
static void write_other_challenges(struct writer *out, const struct context *context,
                                   const struct message *chosen)
{
    const struct branch *branch;

    STAILQ_FOREACH (branch, &context->branches, link) {
        if (branch->challenge == NULL || branch->challenge == chosen)
            continue;
        for (size_t i = 0; i < branch->challenge->sip.header_count; i++) {
            struct sip_header header = sip_header_at(&branch->challenge->sip, i);

            if (header.id == SIP_WWW_AUTHENTICATE || header.id == SIP_PROXY_AUTHENTICATE)
                write_header_line(out, &header);
        }
    }
}

/* What ties it to the request is taken from the request, so a callee cannot aim it at another. */
void write_relayed(struct writer *out, const struct context *context, const struct branch *branch,
                   const struct message *response)
{
    const struct sip_message *request = &context->request->sip;
    const struct sip_message *sip = &response->sip;
    struct origin origin;

    origin_of(context->request, &origin);
    write_status_line(out, sip->status, sip->phrase);
    write_vias(out, request, &origin.source);
    write_header(out, "From", sip_header_value(request, SIP_FROM));
    write_header(out, "Call-ID", request->call_id);
    write_header(out, "CSeq", sip_header_value(request, SIP_CSEQ));
    if (branch != NULL)
        write_record_routes(out, branch, sip);
    for (size_t i = 0; i < sip->header_count; i++) {
        struct sip_header header = sip_header_at(sip, i);

        if (header.id != SIP_VIA && header.id != SIP_FROM && header.id != SIP_CALL_ID &&
            header.id != SIP_CSEQ && header.id != SIP_RECORD_ROUTE &&
            header.id != SIP_CONTENT_LENGTH &&
            identity_may_pass(context->proxy, response, header.id, &context->request->flow))
            write_header_line(out, &header);
    }
    if (sip->status == 401 || sip->status == 407)
        write_other_challenges(out, context, response);
    if (sip->status / 100 == 2)
        write_slice(out, context->proof);
    write_body(out, sip->body);
}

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

/* RFC 3261 section 12.2: either end may have moved, and the ACK that follows cannot be challenged.
 */
static void allow_new_targets(const struct branch *branch, const struct sip_message *response)
{
    const struct context *context = branch->context;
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
    const struct context *context = branch->context;
    const struct message *request = context->request;
    const struct passage *passage = &context->passage;
    enum sip_method method = request->sip.method;
    struct proxy *proxy = context->proxy;
    struct sip_name_addr callee;
    const struct dialog_id dialog = callers_dialog(context, response, &callee);
    bool is_in_dialog = passage->has_token && (passage->token.flags & TOKEN_IS_PATH) == 0;

    if (response->status == 481 && is_in_dialog)
        dialogs_end(proxy->dialogs, &dialog);
    if (response->status / 100 != 2)
        return;
    if (method == SIP_REGISTER)
        proxy->parts.sender.keep_open(proxy->parts.sender.context, &request->flow,
                                      context->caller_epoch, longest_expiry(response));
    /* A re-INVITE that passed on its token must not bring back a call that a BYE has just ended. */
    if (method == SIP_INVITE && (!passage->is_free || passage->is_from_pbx))
        dialogs_begin(proxy->dialogs, &dialog);
    if (is_in_dialog && (method == SIP_INVITE || method == SIP_UPDATE))
        allow_new_targets(branch, response);
}
