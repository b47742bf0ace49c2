#include "proxy/token.h"

#include <openssl/crypto.h>

#include "text/encoding.h"

enum { BODY_MAX = 1 + 4 + PACKED_FLOW_MAX + 3 + TERMS_SIZE, PLACE_MAX = 2048 };

static void write_token_body(struct writer *out, const struct token *token)
{
    write_big_endian(out, token->flags, 1);
    write_big_endian(out, token->issued, 4);
    write_packed_hop(out, &token->hop);
    write_slice(out, (slice){(const char *)token->terms.bytes, TERMS_SIZE});
}

static bool read_token_body(struct reader *in, struct token *token)
{
    token->flags = (unsigned)read_big_endian(in, 1);
    token->issued = (uint32_t)read_big_endian(in, 4);
    bool has_hop = read_packed_hop(in, &token->hop);
    slice terms = read_slice(in, TERMS_SIZE);

    memcpy(token->terms.bytes, terms.ptr, terms.len);
    return has_hop && !in->exhausted;
}

/* Users are compared unescaped, since a phone may write them its own way. */
static void write_parties(struct writer *out, const struct dialog_id *dialog)
{
    write_big_endian(out, dialog->routes.sum, 8);
    percent_decode(out, dialog->own->uri.user);
    write_big_endian(out, 0, 1);
    percent_decode(out, dialog->far->uri.user);
    out->overflowed |= dialog->routes.is_broken;
}

bool token_sign(struct mac *key, struct token *token, const struct dialog_id *dialog)
{
    char body_space[BODY_MAX];
    char parties_space[PLACE_MAX];
    struct writer body = WRITER_ON(body_space);
    struct writer parties = WRITER_ON(parties_space);
    uint8_t tag[MAC_SIZE];

    write_token_body(&body, token);
    if ((token->flags & TOKEN_FOR_PBX) == 0)
        write_parties(&parties, dialog);
    const slice covered[] = {
        SLICE("token"),
        writer_text(&body),
        dialog->call_id,
        dialog->far->tag,
        (token->flags & TOKEN_COVERS_OWN_TAG) != 0 ? dialog->own->tag : SLICE(""),
        writer_text(&parties),
    };
    if (parties.overflowed ||
        !mac_fields(key, covered, (token->flags & TOKEN_IS_PATH) != 0 ? 2 : COUNT_OF(covered), tag))
        return false;
    memcpy(token->tag, tag, TOKEN_TAG_SIZE);
    return true;
}

bool token_verify(struct mac *key, const struct token *token, const struct dialog_id *dialog)
{
    struct token expected = *token;

    return token_sign(key, &expected, dialog) &&
           CRYPTO_memcmp(expected.tag, token->tag, TOKEN_TAG_SIZE) == 0;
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

bool token_parse(slice user, struct token *token)
{
    char bytes[BODY_MAX + TOKEN_TAG_SIZE];
    struct reader in = {.rest = {bytes, user.len / 2}};

    if (in.rest.len > sizeof(bytes) || !hex_decode(user, bytes, in.rest.len) ||
        !read_token_body(&in, token) || in.rest.len != TOKEN_TAG_SIZE)
        return false;
    memcpy(token->tag, in.rest.ptr, TOKEN_TAG_SIZE);
    return true;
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
        routes->sum += big_endian_at(tag, 8);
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

bool terms_compute(struct mac *key, const struct address *holder, const struct sip_uri *target,
                   struct terms *terms)
{
    char space[PLACE_MAX];
    struct writer place = WRITER_ON(space);
    uint8_t tag[MAC_SIZE];

    write_place(&place, target);
    const slice covered[] = {SLICE("terms"), address_ip(holder), writer_text(&place)};
    if (place.overflowed || !mac_fields(key, covered, COUNT_OF(covered), tag))
        return false;
    memcpy(terms->bytes, tag, TERMS_SIZE);
    return true;
}
