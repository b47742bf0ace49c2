#include "proxy/token.h"

#include <openssl/crypto.h>

#include "text/encoding.h"

enum {
    BODY_MAX = 1 + PACKED_FLOW_MAX + 3 + TERMS_SIZE,
    KNOWN_FLAGS = TOKEN_IS_PATH | TOKEN_HAS_TWIN | TOKEN_COVERS_OWN_TAG,
    PLACE_MAX = 2048,
};

static void write_token_body(struct writer *out, const struct token *token)
{
    write_big_endian(out, token->flags, 1);
    write_packed_flow(out, &token->hop.flow);
    write_big_endian(out, token->hop.port, 2);
    write_big_endian(out, token->hop.transport, 1);
    write_slice(out, (slice){(const char *)token->terms.bytes, TERMS_SIZE});
}

static bool read_token_body(struct reader *in, struct token *token)
{
    token->flags = (unsigned)read_big_endian(in, 1);
    bool has_flow = read_packed_flow(in, &token->hop.flow);
    token->hop.port = (uint16_t)read_big_endian(in, 2);
    uint64_t transport = read_big_endian(in, 1);
    slice terms = read_slice(in, TERMS_SIZE);

    token->hop.transport = (enum transport)transport;
    memcpy(token->terms.bytes, terms.ptr, terms.len);
    return has_flow && !in->exhausted && transport < TRANSPORT_COUNT && token->flags <= KNOWN_FLAGS;
}

bool token_sign(struct mac *key, struct token *token, const struct dialog_id *dialog)
{
    char space[BODY_MAX];
    struct writer body = WRITER_ON(space);
    uint8_t tag[MAC_SIZE];

    write_token_body(&body, token);
    const slice covered[] = {SLICE("token"), writer_text(&body), dialog->call_id, dialog->far_tag,
                             dialog->own_tag};
    size_t count = (token->flags & TOKEN_COVERS_OWN_TAG) != 0 ? 5 : 4;
    if (!mac_fields(key, covered, (token->flags & TOKEN_IS_PATH) != 0 ? 2 : count, tag))
        return false;
    memcpy(token->tag, tag, TOKEN_TAG_SIZE);
    return true;
}

/* Hex, because it survives stacks that change the case or the escapes of a URI. */
void write_token(struct writer *out, const struct token *token)
{
    char space[BODY_MAX];
    struct writer body = WRITER_ON(space);

    write_token_body(&body, token);
    write_hex(out, space, body.len);
    write_hex(out, token->tag, TOKEN_TAG_SIZE);
}

bool token_has_tag(slice user, const uint8_t tag[TOKEN_TAG_SIZE])
{
    const size_t digits = 2 * (size_t)TOKEN_TAG_SIZE;
    uint8_t given[TOKEN_TAG_SIZE];

    return user.len > digits &&
           hex_decode(slice_skip(user, user.len - digits), given, sizeof(given)) &&
           CRYPTO_memcmp(given, tag, sizeof(given)) == 0;
}

bool token_read(struct mac *key, slice user, const struct dialog_id *dialog, struct token *token)
{
    char bytes[BODY_MAX + TOKEN_TAG_SIZE];
    struct reader in = {.rest = {bytes, user.len / 2}};

    return in.rest.len <= sizeof(bytes) && hex_decode(user, bytes, in.rest.len) &&
           read_token_body(&in, token) && in.rest.len == TOKEN_TAG_SIZE &&
           token_sign(key, token, dialog) && token_has_tag(user, token->tag);
}

/* What decides where a URI leads, in a form that survives being parsed and written by a phone. */
static void write_place(struct writer *out, const struct sip_uri *uri)
{
    slice maddr = SLICE("");
    struct address address;

    sip_uri_param(uri, SLICE("maddr"), &maddr);
    write_big_endian(out, uri->port != 0 ? uri->port : SIP_DEFAULT_PORT, 2);
    write_slice(out, maddr);
    write_char(out, ' ');
    if (slice_contains(uri->host, ':') && address_parse_ip(uri->host, &address)) {
        write_ip(out, &address);
    } else {
        for (size_t i = 0; i < uri->host.len; i++)
            write_char(out, ascii_lower(uri->host.ptr[i]));
    }
    write_char(out, ' ');
    percent_decode(out, uri->user);
}

void route_sum_add(struct route_sum *routes, struct mac *key, slice element)
{
    char space[PLACE_MAX];
    struct writer place = WRITER_ON(space);
    struct sip_name_addr route;
    uint8_t tag[MAC_SIZE];

    if (!sip_name_addr_parse(element, &route)) {
        routes->is_broken = true;
        return;
    }
    write_place(&place, &route.uri);
    const slice covered[] = {SLICE("route"), writer_text(&place)};
    if (place.overflowed || !mac_fields(key, covered, COUNT_OF(covered), tag))
        routes->is_broken = true;
    else
        routes->sum += read_big_endian(&(struct reader){.rest = {(const char *)tag, MAC_SIZE}}, 8);
}

struct route_sum route_sum_of(struct mac *key, const struct sip_message *message,
                              enum sip_header_id id, size_t skipped)
{
    struct sip_cursor cursor = sip_cursor(message, id);
    struct route_sum routes = {0};
    slice element;

    for (size_t i = 0; !routes.is_broken && sip_next_element(&cursor, &element); i++) {
        if (i >= skipped + SIP_HEADERS_MAX)
            routes.is_broken = true;
        else if (i >= skipped)
            route_sum_add(&routes, key, element);
    }
    return routes;
}

/* The sum is hashed again, so that a holder never sees it and cannot look for another set with it.
 */
bool terms_compute(struct mac *key, const struct address *holder, const struct sip_uri *target,
                   struct route_sum routes, struct terms *terms)
{
    char space[PLACE_MAX];
    struct writer where = WRITER_ON(space);
    uint8_t tag[MAC_SIZE];

    write_big_endian(&where, routes.sum, 8);
    write_place(&where, target);
    const slice covered[] = {SLICE("terms"), address_ip(holder), writer_text(&where)};
    if (routes.is_broken || where.overflowed || !mac_fields(key, covered, COUNT_OF(covered), tag))
        return false;
    memcpy(terms->bytes, tag, TERMS_SIZE);
    return true;
}
