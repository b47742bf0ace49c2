#include "net/upgrade.h"

#include <openssl/evp.h>
#include <openssl/sha.h>

#include "sip/header.h"
#include "text/encoding.h"

#define KEY_SUFFIX "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"

enum { KEY_SIZE = 16, KEY_LENGTH = 24 };

struct request {
    bool is_broken;
    bool has_host;
    bool wants_upgrade;
    bool wants_websocket;
    bool offers_sip;
    slice version;
    slice key;
    slice origin;
};

static void take_once(struct request *request, slice *field, slice value)
{
    request->is_broken |= field->ptr != NULL;
    *field = value.ptr != NULL ? value : SLICE("");
}

static void take_header(struct request *request, slice name, slice value)
{
    if (slice_equal_nocase(name, SLICE("Host")))
        request->has_host = true;
    else if (slice_equal_nocase(name, SLICE("Connection")))
        request->wants_upgrade |= slice_lists(value, SLICE("upgrade"));
    else if (slice_equal_nocase(name, SLICE("Upgrade")))
        request->wants_websocket |= slice_lists(value, SLICE("websocket"));
    else if (slice_equal_nocase(name, SLICE("Sec-WebSocket-Protocol")))
        request->offers_sip |= slice_lists(value, SLICE("sip"));
    else if (slice_equal_nocase(name, SLICE("Sec-WebSocket-Version")))
        take_once(request, &request->version, value);
    else if (slice_equal_nocase(name, SLICE("Sec-WebSocket-Key")))
        take_once(request, &request->key, value);
    else if (slice_equal_nocase(name, SLICE("Origin")))
        take_once(request, &request->origin, value);
}

static struct request parse(slice text)
{
    struct request request = {
        .is_broken = !slice_matches(slice_split(&text, '\n'), SLICE("GET * HTTP/1.1\r"))};
    struct sip_header header;
    enum sip_line line;

    while ((line = scan_header(&text, &header)) == SIP_LINE_HEADER)
        take_header(&request, slice_trim(slice_head(header.line, slice_find(header.line, ':'))),
                    header.value);
    request.is_broken |= line != SIP_LINE_EMPTY;
    return request;
}

/* This keeps out other sites' pages, and nothing else: only a browser must tell the truth here. */
static bool is_allowed(const struct websocket_config *config, slice origin)
{
    for (size_t i = 0; i < config->origins.count; i++) {
        if (slice_equal_nocase(config->origins.items[i], origin))
            return true;
    }
    return config->origins.count == 0;
}

static bool accept_key(slice key, uint8_t accept[SHA_DIGEST_LENGTH])
{
    char bytes[KEY_SIZE];
    char text[KEY_LENGTH + sizeof(KEY_SUFFIX)];
    struct writer decoded = WRITER_ON(bytes);
    struct writer joined = WRITER_ON(text);

    write_slice(&joined, key);
    write_literal(&joined, KEY_SUFFIX);
    return key.len == KEY_LENGTH && base64_decode(&decoded, key) && decoded.len == KEY_SIZE &&
           EVP_Digest(text, joined.len, accept, NULL, EVP_sha1(), NULL) == 1;
}

static const char *refuse(struct writer *response, const char *status, const char *why)
{
    write_literal(response, "HTTP/1.1 ");
    write_string(response, status);
    write_literal(
        response,
        "\r\nSec-WebSocket-Version: 13\r\nConnection: close\r\nContent-Length: 0\r\n\r\n");
    return why;
}

static const char *judge(const struct request *request, const struct websocket_config *config,
                         struct writer *response)
{
    uint8_t accept[SHA_DIGEST_LENGTH];

    if (request->is_broken || !request->has_host || !request->wants_upgrade ||
        !request->wants_websocket || !accept_key(request->key, accept))
        return refuse(response, "400 Bad Request", "it is not a WebSocket handshake");
    if (!slice_equal(request->version, SLICE("13")))
        return refuse(response, "426 Upgrade Required", "the WebSocket version is not 13");
    if (!is_allowed(config, request->origin))
        return refuse(response, "403 Forbidden", "its Origin is not in websocket.origins");
    if (!request->offers_sip)
        return refuse(response, "400 Bad Request",
                      "it does not offer the WebSocket subprotocol sip");
    write_literal(
        response,
        "HTTP/1.1 101 Switching Protocols\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
        "Sec-WebSocket-Protocol: sip\r\nSec-WebSocket-Accept: ");
    write_base64(response, accept, sizeof(accept));
    write_literal(response, "\r\n\r\n");
    return NULL;
}

bool upgrade_answer(slice pending, const struct websocket_config *config, struct writer *response,
                    struct upgrade *upgrade)
{
    slice head = slice_head(pending, UPGRADE_REQUEST_MAX);
    const char *end = head.len > 0 ? memmem(head.ptr, head.len, "\r\n\r\n", 4) : NULL;

    if (end == NULL && head.len < UPGRADE_REQUEST_MAX)
        return false;
    if (end == NULL) {
        *upgrade =
            (struct upgrade){head.len, refuse(response, "431 Request Header Fields Too Large",
                                              "the WebSocket handshake is too large")};
        return true;
    }
    head = slice_between(head.ptr, end + 4);
    const struct request request = parse(head);
    *upgrade = (struct upgrade){head.len, judge(&request, config, response)};
    return true;
}
