#include "proxy/response.h"

#include "net/origin.h"
#include "proxy/record_route.h"
#include "proxy/request.h"
#include "proxy/route_auth.h"

/* The tag is the response's, but the callee has no say in the rest. */
static struct dialog_id callers_dialog(const struct response_context *context,
                                       const struct sip_message *response,
                                       struct sip_name_addr *callee)
{
    struct dialog_id dialog = dialog_of(&context->request->sip);

    *callee = *dialog.far;
    callee->tag = response->to.tag;
    dialog.far = callee;
    return dialog;
}

static bool callers_terms(const struct response_context *context,
                          const struct sip_message *response, struct terms *terms)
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
    const struct response_context *context = branch->context;
    const struct config *config = context->proxy->parts.config;
    struct sip_name_addr callee;
    struct dialog_id dialog = callers_dialog(context, response, &callee);
    char spaces[2][ROUTE_ADDRESS_SIZE];
    slice outer = own_route_address(config, &branch->target.hop.flow, spaces[0]);
    slice inner = own_route_address(config, &context->request->flow, spaces[1]);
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

bool is_own_record_route(const struct branch *branch, slice element)
{
    struct sip_name_addr route;
    struct token token;

    return sip_name_addr_parse(element, &route) && token_parse(route.uri.user, &token) &&
           memcmp(token.tag, branch->token_tag, TOKEN_TAG_SIZE) == 0;
}

/* Section 16.7, step 8. Only now are the callee's tag, Contact and route known, to be signed. */
static void write_record_routes(struct writer *out, const struct branch *branch,
                                const struct sip_message *response)
{
    struct sip_cursor cursor = sip_cursor(response, SIP_RECORD_ROUTE);
    bool is_looking = context_records_route(branch->context);
    struct route_sum beyond = {0};
    slice element;

    while (sip_next_element(&cursor, &element)) {
        if (is_looking && is_own_record_route(branch, element)) {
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
static void write_other_challenges(struct writer *out, const struct response_context *context,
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

/* The PBX's proof would let a phone guess at the PBX's password. */
static bool is_about_login(const struct sip_header *header)
{
    return header->id == SIP_AUTHENTICATION_INFO || header->id == SIP_WWW_AUTHENTICATE ||
           header->id == SIP_PROXY_AUTHENTICATE ||
           slice_equal_nocase(slice_head(header->line, sizeof("Proxy-Authentication-Info") - 1),
                              SLICE("Proxy-Authentication-Info"));
}

/* What ties it to the request is taken from the request, so a callee cannot aim it at another. */
void write_relayed(struct writer *out, const struct response_context *context,
                   const struct branch *branch, const struct message *response)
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
            header.id != SIP_CONTENT_LENGTH && !(context->logs_in && is_about_login(&header)) &&
            identity_may_pass(context->proxy, response, header.id, &context->request->flow))
            write_header_line(out, &header);
    }
    if (sip_is_challenge(sip->status))
        write_other_challenges(out, context, response);
    if (sip->status / 100 == 2)
        write_slice(out, context->proof);
    write_body(out, sip->body);
}
