#include "proxy/registration.h"

#include <stdlib.h>

#include "base/container.h"
#include "proxy/record_route.h"
#include "proxy/route_auth.h"
#include "registrar/registrar.h"
#include "sip/outbound.h"
#include "sip/scan.h"
#include "text/encoding.h"
#include "text/sized.h"

enum {
    DEFAULT_EXPIRY = 3600,
    EXPIRY_MAX = 30 * 24 * 3600,
    EPOCH_BYTES = 4,
    OWNER_SIZE_MAX = EPOCH_BYTES + 2 + REALM_NAME_MAX + USER_NAME_MAX,
};

/* Contacts that are being removed may come before it. */
static bool has_outbound_contact(const struct sip_message *request)
{
    struct sip_cursor contacts = sip_cursor(request, SIP_CONTACT);
    struct sip_name_addr contact;
    slice element;

    while (sip_next_element(&contacts, &element)) {
        if (sip_name_addr_parse(element, &contact) && outbound_instance(contact.params).len > 0)
            return true;
    }
    return false;
}

/* In one header, for registrars that read only the first. */
static void write_supported_with_path(struct writer *out, const struct sip_message *request)
{
    struct sip_cursor tags = sip_cursor(request, SIP_SUPPORTED);
    slice tag;

    write_literal(out, "Supported: path");
    while (sip_next_element(&tags, &tag)) {
        if (tag.len == 0 || slice_equal_nocase(tag, SLICE("path")))
            continue;
        write_literal(out, ", ");
        write_slice(out, tag);
    }
    write_literal(out, "\r\n");
}

/* It needs no signature, since only the PBX can use a Path. */
static void write_owner(struct writer *out, const struct response_context *context)
{
    char space[OWNER_SIZE_MAX];
    struct writer bytes = WRITER_ON(space);

    write_big_endian(&bytes, (uint32_t)context->caller_epoch, EPOCH_BYTES);
    write_sized(&bytes, context->accounts[CALLER].realm);
    write_slice(&bytes, context->caller);
    write_literal(out, ";account=");
    write_hex(out, space, bytes.len);
}

/* RFC 3327 section 5.2. Asterisk refuses Path without Supported, whatever the phone knows of it. */
void write_path(struct writer *out, const struct branch *branch)
{
    const struct response_context *context = branch->context;
    struct token token = {.flags = TOKEN_IS_PATH | TOKEN_FOR_PBX,
                          .hop = hop_to_sender(context->proxy, context->request, SIP_PATH)};
    const struct sip_message *request = &context->request->sip;
    const struct dialog_id unused = dialog_of(request);
    char spaces[2][ROUTE_ADDRESS_SIZE + sizeof(";ob;account=") + OWNER_SIZE_MAX + OWNER_SIZE_MAX];
    struct writer address = WRITER_ON(spaces[0]);

    write_slice(&address, own_route_address(context->proxy->parts.config, &branch->target.hop.flow,
                                            spaces[1]));
    write_owner(&address, context);
    /* RFC 5626 section 5.1. */
    if (sip_is_first_hop(request) && has_outbound_contact(request)) {
        token.flags |= TOKEN_IS_OUTBOUND;
        token.hop.port = 0;
        write_literal(&address, ";ob");
    }
    if (!token_sign(context->proxy->token_key, &token, &unused))
        out->overflowed = true;
    write_own_route(out, context, "Path", &token, writer_text(&address));
    write_supported_with_path(out, request);
}

enum reason find_path_owner(const struct proxy *proxy, const struct proxy_request *incoming,
                            const struct account **owner)
{
    struct sip_cursor routes = sip_cursor(&incoming->request->sip, SIP_ROUTE);
    char bytes[OWNER_SIZE_MAX];
    struct sip_name_addr route;
    slice element = SLICE("");
    slice hex;

    *owner = NULL;
    for (size_t i = 0; i < incoming->route_auth->own_routes; i++)
        sip_next_element(&routes, &element);
    if (!sip_name_addr_parse(element, &route) || !sip_uri_param(&route.uri, SLICE("account"), &hex))
        return REASON_ACCEPTED;
    struct reader in = {.rest = {bytes, hex.len / 2}};
    if (in.rest.len > sizeof(bytes) || !hex_decode(hex, bytes, in.rest.len))
        return verdict_explain(incoming->verdict, REASON_MALFORMED_REQUEST, "its Path is damaged");
    uint64_t epoch = read_big_endian(&in, EPOCH_BYTES);
    slice realm = read_sized(&in);
    if (!servers_is_pbx_of(proxy->parts.servers, realm_by_name(proxy->parts.config, realm),
                           &incoming->request->flow))
        return verdict_explain(incoming->verdict, REASON_DOMAIN_NOT_SERVED,
                               "its Path is for the PBX of another realm");
    *owner = account_by_name_or_alias(store_accounts(proxy->parts.store), realm, in.rest);
    if (*owner != NULL && !(*owner)->disabled && (uint32_t)(*owner)->epoch == epoch)
        return REASON_ACCEPTED;
    return verdict_explain(incoming->verdict, REASON_NOT_REGISTERED,
                           "%.*s has been removed, disabled or kicked since it registered",
                           SLICE_ARGS(in.rest));
}

static bool has_contact(const struct sip_message *request, const struct sip_uri *uri)
{
    struct sip_cursor contacts = sip_cursor(request, SIP_CONTACT);
    struct sip_name_addr contact;
    slice element;

    while (sip_next_element(&contacts, &element)) {
        if (sip_name_addr_parse(element, &contact) && sip_uri_equal(&contact.uri, uri))
            return true;
    }
    return false;
}

/* The longest of the request's own Contacts or, if the PBX has rewritten those, of all. */
static uint32_t granted_expiry(const struct sip_message *request,
                               const struct sip_message *response)
{
    struct sip_cursor contacts = sip_cursor(response, SIP_CONTACT);
    struct sip_name_addr contact;
    uint64_t longest[2] = {0, 0};
    slice element;

    while (sip_next_element(&contacts, &element)) {
        slice value = sip_header_value(response, SIP_EXPIRES);
        bool is_own = false;
        uint64_t seconds;

        if (sip_name_addr_parse(element, &contact)) {
            sip_param_find(contact.params, SLICE("expires"), &value);
            is_own = has_contact(request, &contact.uri);
        }
        if (!slice_to_number(value, &seconds))
            seconds = DEFAULT_EXPIRY;
        if (seconds > longest[is_own])
            longest[is_own] = seconds;
    }
    uint64_t granted = longest[longest[true] > 0];
    return granted < EXPIRY_MAX ? (uint32_t)granted : EXPIRY_MAX;
}

struct copy {
    struct registration registration;
    struct message *request;
    struct verdict verdict;
};

static void on_stored(struct registration *registration, slice headers)
{
    struct copy *copy = CONTAINER_OF(registration, struct copy, registration);

    (void)headers;
    if (copy->verdict.reason != REASON_ACCEPTED)
        log_detail(LEVEL_WARNING, "dropped", "a registration at the PBX is not in bindings: %s",
                   reason_info(copy->verdict.reason)->name);
    message_release(copy->request);
    free(copy);
}

void keep_registration(const struct response_context *context, const struct sip_message *response)
{
    const struct proxy_parts *parts = &context->proxy->parts;
    uint32_t granted = granted_expiry(&context->request->sip, response);
    struct copy *copy = context->is_answered ? NULL : malloc(sizeof(*copy));

    parts->sender.keep_open(parts->sender.context, &context->request->flow, context->caller_epoch,
                            granted);
    if (copy == NULL)
        return;
    copy->request = message_hold(context->request);
    verdict_copy(&copy->verdict, &context->pending->verdict);
    /* The PBX has judged it, so only the limits of a record are left. */
    copy->registration = (struct registration){.request = copy->request,
                                               .verdict = &copy->verdict,
                                               .config = {.min_expires = granted,
                                                          .max_expires = granted,
                                                          .max_contacts = CONTACTS_MAX,
                                                          .allow_cseq_reset = true,
                                                          .replaces_when_full = true,
                                                          .raises_expires = true},
                                               .sender = &parts->sender,
                                               .done = on_stored};
    registrar_handle(
        &copy->registration, parts->store,
        &(struct aor){context->accounts[CALLER].realm, context->caller, context->caller_epoch},
        clock_unix(parts->clock));
}
