#include "proxy/request.h"

#include "net/origin.h"
#include "proxy/record_route.h"
#include "proxy/registration.h"
#include "proxy/renumber.h"
#include "proxy/route_auth.h"
#include "proxy/validate.h"
#include "sip/request.h"
#include "sip/scan.h"
#include "text/encoding.h"
#include "txn/client.h"

enum { DISPLAY_NAME_MAX = 256 };

static bool asks_for_privacy(const struct sip_message *message)
{
    slice values = sip_header_value(message, SIP_PRIVACY);

    while (values.len > 0) {
        if (slice_equal_nocase(slice_trim(slice_split(&values, ';')), SLICE("id")))
            return true;
    }
    return false;
}

/* RFC 3325 section 5. FreeSWITCH takes the two X-AUTH headers from a proxy as the true source. */
bool identity_may_pass(const struct proxy *proxy, const struct message *message,
                       enum sip_header_id id, const struct flow *next)
{
    if (id != SIP_P_ASSERTED_IDENTITY && id != SIP_P_PREFERRED_IDENTITY &&
        id != SIP_REMOTE_PARTY_ID && id != SIP_X_SOURCE_ADDRESS && id != SIP_X_AUTH_IP &&
        id != SIP_X_AUTH_PORT)
        return true;
    if (!servers_is_pbx(proxy->parts.servers, &message->flow))
        return false;
    /* A PBX may copy headers from one leg to the next, and a phone's address is not for others. */
    bool is_private = id == SIP_X_SOURCE_ADDRESS ||
                      (id == SIP_P_ASSERTED_IDENTITY && asks_for_privacy(&message->sip));
    return !is_private || servers_is_pbx(proxy->parts.servers, next);
}

/* Without a token, every Route is the sender's own idea, and none is followed. */
static void write_routes(struct writer *out, const struct branch *branch)
{
    const struct response_context *context = branch->context;
    struct sip_cursor routes = sip_cursor(&context->request->sip, SIP_ROUTE);
    slice element;

    if (branch->target.path.len > 0)
        write_header(out, "Route", branch->target.path);
    for (size_t i = 0; context->route_auth.has_token && sip_next_element(&routes, &element); i++) {
        if (i >= context->route_auth.own_routes)
            write_header(out, "Route", element);
    }
}

/* That of From, always in quotes, so that no parser can take it for the identity. */
static void write_display_name(struct writer *out, const struct sip_message *request)
{
    slice from = sip_header_value(request, SIP_FROM);
    char space[DISPLAY_NAME_MAX];
    struct writer name = WRITER_ON(space);
    slice quoted;

    if (scan_quoted(&from, &quoted))
        write_unescaped(&name, quoted);
    else if (request->from.bracketed)
        write_slice(&name, slice_trim(slice_head(from, slice_find(from, '<'))));
    slice text = writer_text(&name);
    if (text.len == 0 || name.overflowed || !utf8_is_printable(text) || slice_contains(text, '<') ||
        slice_contains(text, '"') || slice_contains(text, '\\'))
        return;
    write_quoted(out, text);
    write_char(out, ' ');
}

static void write_origin_for_pbx(struct writer *out, const struct response_context *context)
{
    const struct flow *source = &context->request->flow;

    /* A PBX that we log in to knows who is calling, and might prefer this to its own settings. */
    if (context->caller.ptr != NULL && context->caller_domain.ptr != NULL && !context->logs_in) {
        write_literal(out, "P-Asserted-Identity: ");
        write_display_name(out, &context->request->sip);
        write_literal(out, "<sip:");
        write_uri_user(out, context->caller);
        write_char(out, '@');
        write_slice(out, context->caller_domain);
        write_literal(out, ">\r\n");
    }
    write_literal(out, "X-Source-Address: ");
    write_address(out, &source->peer);
    write_literal(out, ";transport=");
    write_string(out, transport_name(source->transport));
    write_literal(out, "\r\n");
}

/*
 * A callee could ask for them with a challenge in our name, and then use them or guess at the
 * password. Digest credentials whose realm cannot be read might be ours, and Basic is the password.
 */
static bool are_credentials_for_us(const struct response_context *context, slice value)
{
    const struct config *config = context->proxy->parts.config;
    struct sipauth_credentials credentials;
    const char *problem;

    if (sipauth_credentials_parse(value, &credentials, &problem) == SIPAUTH_NOT_DIGEST)
        return slice_equal_nocase(scan_run(&value, SIP_CHAR_TOKEN), SLICE("Basic"));
    for (size_t i = 0; i < config->realms.count; i++) {
        const struct pbx_config *pbx = realm_pbx(config, &config->realms.items[i]);

        if (slice_equal_nocase(credentials.realm, config->realms.items[i].name))
            return true;
        /* A PBX that is a proxy may hand a request back with the login that we gave it. */
        if (pbx->mode == REGISTER_LOGIN && slice_equal(credentials.realm, pbx->realm) &&
            context->pbx == NULL && !context->is_to_route)
            return true;
    }
    return credentials.realm.ptr == NULL;
}

static bool is_copied(const struct branch *branch, const struct sip_header *header)
{
    const struct response_context *context = branch->context;

    switch (header->id) {
    case SIP_VIA:
    case SIP_FROM:
    case SIP_TO:
    case SIP_CALL_ID:
    case SIP_CSEQ:
    case SIP_ROUTE:
    case SIP_MAX_FORWARDS:
    case SIP_MAX_BREADTH:
    case SIP_CONTENT_LENGTH:
        return false;
    case SIP_SUPPORTED:
        return context->request->sip.method != SIP_REGISTER;
    case SIP_AUTHORIZATION:
    case SIP_PROXY_AUTHORIZATION:
        return !context->logs_in && !are_credentials_for_us(context, header->value);
    default:
        return identity_may_pass(context->proxy, context->request, header->id,
                                 &branch->target.hop.flow);
    }
}

/* What CANCEL and ACK are made from comes first, so that it is within any parser's limits. */
static void write_essentials(struct writer *out, const struct branch *branch,
                             const struct branch_id *id)
{
    const struct response_context *context = branch->context;
    const struct sip_message *request = &context->request->sip;
    struct sip_uri uri = request->uri;
    char mark[LOOP_MARK_LENGTH];
    struct origin origin;

    if (branch->target.uri.ptr != NULL && !sip_uri_parse(branch->target.uri, &uri))
        out->overflowed = true;
    write_request_line(out, request->method_name, &uri);
    write_via_start(out, context->proxy->parts.config, &branch->flow);
    write_branch(out, proxy_loop_mark(context->proxy, context->request, &context->route_auth, mark),
                 id);
    write_literal(out, "\r\n");
    origin_of(context->request, &origin);
    write_vias(out, request, &origin.source);
    write_header(out, "From", sip_header_value(request, SIP_FROM));
    write_header(out, "To", sip_header_value(request, SIP_TO));
    write_header(out, "Call-ID", request->call_id);
    write_cseq(out, context);
    write_routes(out, branch);
}

void write_forwarded(struct writer *out, struct branch *branch, const struct branch_id *id)
{
    const struct response_context *context = branch->context;
    const struct sip_message *request = &context->request->sip;

    write_essentials(out, branch, id);
    write_number_header(out, "Max-Forwards",
                        request->max_forwards == SIP_NO_MAX_FORWARDS
                            ? SIP_INITIAL_MAX_FORWARDS
                            : (uint64_t)request->max_forwards - 1);
    write_number_header(out, "Max-Breadth", context->breadth);
    if (context_records_route(context))
        write_record_route(out, branch);
    if (request->method == SIP_REGISTER)
        write_path(out, branch);
    if (context->pbx != NULL)
        write_origin_for_pbx(out, context);
    if (context->pending->login != NULL)
        write_login_header(out, context->pending->login, request->method_name, &request->uri,
                           request->body);
    for (size_t i = 0; i < request->header_count; i++) {
        struct sip_header header = sip_header_at(request, i);

        if (is_copied(branch, &header) && !write_renumbered(out, context, &header))
            write_header_line(out, &header);
    }
    write_body(out, request->body);
}
