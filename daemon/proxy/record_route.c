#include "proxy/record_route.h"

#include "proxy/route_auth.h"

/* RFC 6665 section 4.3: a NOTIFY may be what sets up the subscriber's route set. */
bool context_records_route(const struct response_context *context)
{
    enum sip_method method = context->request->sip.method;

    return method == SIP_NOTIFY ||
           (!has_dialog_token(&context->route_auth) &&
            (method == SIP_INVITE || method == SIP_SUBSCRIBE || method == SIP_REFER));
}

void write_own_route(struct writer *out, const struct response_context *context, const char *name,
                     const struct token *token, slice address)
{
    write_string(out, name);
    write_string(out, context_is_sips(context) ? ": <sips:" : ": <sip:");
    if (token != NULL) {
        write_token(out, token);
        write_char(out, '@');
    }
    write_slice(out, address);
    write_literal(out, ">\r\n");
}

void write_record_route(struct writer *out, struct branch *branch)
{
    const struct response_context *context = branch->context;
    const struct sip_message *request = &context->request->sip;
    struct proxy *proxy = context->proxy;
    char spaces[2][ROUTE_ADDRESS_SIZE];
    slice outer = own_route_address(proxy->parts.config, &branch->target.hop.flow, spaces[0]);
    slice inner = own_route_address(proxy->parts.config, &context->request->flow, spaces[1]);
    struct token token = proxy_token_for(proxy, &branch->target.hop.flow, &request->to.uri);
    const struct dialog_id dialog = {request->call_id, &request->to, &request->from,
                                     route_sum_of(proxy->token_key, request, SIP_RECORD_ROUTE, 0)};
    struct sip_name_addr contact;

    token.hop = hop_to_sender(context->proxy, context->request, SIP_RECORD_ROUTE);
    if (!slice_equal(outer, inner))
        token.flags |= TOKEN_HAS_TWIN;
    if (context->is_to_route)
        token.flags |= TOKEN_FOR_ROUTE;
    /* Terms that cannot be computed stay zero, which no request matches. */
    terms_compute(proxy->token_key, &branch->flow.peer,
                  sip_first_address(request, SIP_CONTACT, &contact) ? &contact.uri
                                                                    : &request->from.uri,
                  &token.terms);
    if (!token_sign(proxy->token_key, &token, &dialog))
        out->overflowed = true;
    memcpy(branch->token_tag, token.tag, TOKEN_TAG_SIZE);
    write_own_route(out, context, "Record-Route", &token, outer);
    if ((token.flags & TOKEN_HAS_TWIN) != 0)
        write_own_route(out, context, "Record-Route", NULL, inner); /* RFC 5658 */
}
