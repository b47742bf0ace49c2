#include "messages.h"

#include <err.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "wire.h"

#define CALLEE_URI "sip:callee@" REALM
#define CALLEE_CONTACT "sip:callee@127.0.0.2:%u"

enum { TEXT_SIZE = 256, HEADERS_PAST_LIMIT = 130 };

/* Each is written after the usual headers. */
static const struct flaw {
    const char *version, *header;
    int repeats, status;
} FLAWS[] = {
    {"3.0", "", 0, 505},
    {"2.0", "CSeq: one REGISTER\r\n", 1, 400},
    {"2.0", "Content-Length: 900\r\n", 1, 400},
    {"2.0", "Authorization: Digest realm=\"" REALM "\", username=\"open\r\n", 1, 400},
    {"2.0", "X: y\r\n", HEADERS_PAST_LIMIT, 513},
    {NULL, "", 0, 0}, /* not SIP at all */
};

static const char *const ALGORITHMS[] = {"MD5", "SHA-256"};

static EVP_MD *hashes[2];
static EVP_MD_CTX *hasher;
static unsigned port, run;
static char branch_prefix[32];

void messages_init(unsigned own_port)
{
    port = own_port;
    run = getpid();
    snprintf(branch_prefix, sizeof(branch_prefix), "z9hG4bKload%x.", run);
    hashes[0] = EVP_MD_fetch(NULL, ALGORITHMS[0], NULL);
    hashes[1] = EVP_MD_fetch(NULL, ALGORITHMS[1], NULL);
    hasher = EVP_MD_CTX_new();
    if (hashes[0] == NULL || hashes[1] == NULL || hasher == NULL)
        errx(1, "OpenSSL lacks MD5 or SHA-256");
}

const char *find_header(const char *message, const char *name)
{
    size_t length = strlen(name);

    for (const char *end = strchr(message, '\n'); end != NULL; end = strchr(end + 1, '\n')) {
        if (strncmp(end + 1, name, length) == 0 && strncmp(end + 1 + length, ": ", 2) == 0)
            return end + 1 + length + 2;
    }
    return NULL;
}

int line_length(const char *text)
{
    return (int)strcspn(text, "\r\n");
}

bool copy_field(char out[FIELD_SIZE], const char *text, const char *start, const char *ends)
{
    const char *found = strstr(text, start);

    if (found == NULL)
        return false;
    found += strlen(start);
    size_t length = strcspn(found, ends);
    if (length >= FIELD_SIZE)
        return false;
    memcpy(out, found, length);
    out[length] = '\0';
    return true;
}

bool read_mark(const char *message, struct mark *mark)
{
    uint32_t *numbers[] = {&mark->slot, &mark->serial, &mark->request, &mark->kind};
    char *next = strstr(message, branch_prefix);

    if (next == NULL)
        return false;
    next += strlen(branch_prefix);
    for (size_t i = 0; i < sizeof(numbers) / sizeof(*numbers); i++) {
        *numbers[i] = strtoul(next, &next, 16);
        if (*next++ != '.')
            return false;
    }
    return true;
}

static void hash_to_hex(char out[FIELD_SIZE], const EVP_MD *hash, const char *text)
{
    unsigned char bytes[EVP_MAX_MD_SIZE];
    unsigned size;

    if (!EVP_DigestInit_ex2(hasher, hash, NULL) || !EVP_DigestUpdate(hasher, text, strlen(text)) ||
        !EVP_DigestFinal_ex(hasher, bytes, &size))
        errx(1, "OpenSSL cannot hash");
    for (unsigned i = 0; i < size; i++) {
        *out++ = "0123456789abcdef"[bytes[i] >> 4];
        *out++ = "0123456789abcdef"[bytes[i] & 15];
    }
    *out = '\0';
}

static const char *method_of(const struct exchange *exchange)
{
    if (is_call(exchange->kind))
        return exchange->step == HANGING_UP ? "BYE" : "INVITE";
    return is_proxied(exchange->kind) ? "MESSAGE" : "REGISTER";
}

static const char *uri_of(const struct exchange *exchange)
{
    return is_proxied(exchange->kind) ? CALLEE_URI : "sip:" REALM;
}

/* The result lasts until the next call. */
static const char *name_of(const struct exchange *exchange)
{
    static char name[32];

    if (exchange->is_callee)
        return "callee";
    if (exchange->kind == UNKNOWN_USER || exchange->kind == ABANDONED_CHALLENGE)
        snprintf(name, sizeof(name), "nobody%x", exchange->variant);
    else
        snprintf(name, sizeof(name), "u%u", exchange->user);
    return name;
}

void compute_response(struct exchange *exchange)
{
    const EVP_MD *hash = hashes[exchange->user % 2];
    bool is_wrong = exchange->kind == WRONG_PASSWORD || exchange->kind == FORBIDDEN_MESSAGE;
    char text[TEXT_SIZE], secret[FIELD_SIZE], request[FIELD_SIZE];

    snprintf(text, sizeof(text), "%s:" REALM ":%s%u", name_of(exchange), is_wrong ? "guess" : "pw",
             exchange->user);
    hash_to_hex(secret, hash, text);
    snprintf(text, sizeof(text), "%s:%s", method_of(exchange), uri_of(exchange));
    hash_to_hex(request, hash, text);
    snprintf(text, sizeof(text), "%s:%s:00000001:%x:auth:%s", secret, exchange->nonce,
             exchange->variant, request);
    hash_to_hex(exchange->response, hash, text);
}

/* Half of the replays come from the next address. */
static uint32_t source_of(const struct exchange *exchange)
{
    return exchange->host + (exchange->step == REPLAYING && exchange->variant % 2);
}

static void write_address(const char *before, uint32_t host)
{
    wire_write("%s127.%u.%u.%u:%u", before, host >> 16, host >> 8 & 255, host & 255, port);
}

/* A phone keeps one Call-ID for its registrations, so the CSeq rises with the serial. */
static void write_head(const struct exchange *exchange, const char *method, const char *version)
{
    const char *name = name_of(exchange);
    bool is_ack = strcmp(method, "ACK") == 0, is_in_call = exchange->route != NULL;
    bool is_phone = !is_proxied(exchange->kind) && !is_stranger(exchange->kind);
    bool has_tag = is_ack || is_in_call;

    if (is_in_call)
        wire_write("%s " CALLEE_CONTACT " SIP/2.0\r\n%s", method, port, exchange->route);
    else
        wire_write("%s %s SIP/%s\r\n", method, uri_of(exchange), version);
    write_address("Via: SIP/2.0/UDP ", source_of(exchange));
    /* The ACK of a 2xx is a transaction of its own (RFC 3261 section 13.2.2.4). */
    wire_write(";branch=%s%x.%x.%x.%x.%s;rport\r\nMax-Forwards: 70\r\n"
               "From: <sip:%s@" REALM ">;tag=%x\r\nTo: <sip:%s@" REALM ">%s%s\r\n"
               "Call-ID: %x-%s-%x@load.invalid\r\nCSeq: %u %s\r\nUser-Agent: mixed_load\r\n",
               branch_prefix, exchange->slot, exchange->serial, exchange->request, exchange->kind,
               is_ack && is_in_call ? "ack" : "", name, exchange->serial,
               is_proxied(exchange->kind) ? "callee" : name, has_tag ? ";tag=" : "",
               has_tag ? exchange->to_tag : "", run, name, is_phone ? 0 : exchange->serial,
               exchange->serial * MOST_REQUESTS + exchange->request, method);
}

static void write_credentials(const struct exchange *exchange)
{
    wire_write("%sAuthorization: Digest username=\"%s\", realm=\"" REALM "\", nonce=\"%s\", "
               "uri=\"%s\", response=\"%s\", algorithm=%s, qop=auth, nc=00000001, "
               "cnonce=\"%x\"\r\n",
               is_proxied(exchange->kind) ? "Proxy-" : "", name_of(exchange), exchange->nonce,
               uri_of(exchange), exchange->response, ALGORITHMS[exchange->user % 2],
               exchange->variant);
}

static const struct flaw *flaw_of(const struct exchange *exchange)
{
    return &FLAWS[exchange->variant % (sizeof(FLAWS) / sizeof(*FLAWS))];
}

int malformed_status(const struct exchange *exchange)
{
    return flaw_of(exchange)->status;
}

static void write_malformed(const struct exchange *exchange)
{
    const struct flaw *flaw = flaw_of(exchange);

    if (flaw->version == NULL) {
        wire_write("\x7f\xfe%x\r\n: %%s <\r\n", exchange->variant);
        return;
    }
    write_head(exchange, "REGISTER", flaw->version);
    for (int i = 0; i < flaw->repeats; i++)
        wire_write("%s", flaw->header);
    wire_write("\r\n");
}

static void write_request(const struct exchange *exchange)
{
    write_head(exchange, method_of(exchange), "2.0");
    if (exchange->step == ANSWERING || exchange->step == REPLAYING)
        write_credentials(exchange);
    if (!is_proxied(exchange->kind) || strcmp(method_of(exchange), "INVITE") == 0) {
        wire_write("Contact: <sip:%s", name_of(exchange));
        write_address("@", source_of(exchange));
        wire_write(">\r\n");
    }
    if (!is_proxied(exchange->kind))
        wire_write("Expires: %u\r\n", exchange->expires);
    wire_write("Content-Length: 0\r\n\r\n");
}

void send_request(const struct exchange *exchange)
{
    if (exchange->kind == MALFORMED)
        write_malformed(exchange);
    else
        write_request(exchange);
    wire_send(source_of(exchange));
}

void send_ack(const struct exchange *exchange)
{
    write_head(exchange, "ACK", "2.0");
    wire_write("Content-Length: 0\r\n\r\n");
    wire_send(exchange->host);
}

static void echo_headers(const char *request, const char *name, const char *suffix)
{
    for (const char *at = find_header(request, name); at != NULL; at = find_header(at, name))
        wire_write("%s: %.*s%s\r\n", name, line_length(at), at, suffix);
}

void send_callee_ok(const char *request)
{
    bool is_invite = strncmp(request, "INVITE ", strlen("INVITE ")) == 0;
    bool is_bye = strncmp(request, "BYE ", strlen("BYE ")) == 0;

    wire_write("SIP/2.0 200 OK\r\n");
    echo_headers(request, "Via", "");
    echo_headers(request, "From", "");
    echo_headers(request, "To", is_bye ? "" : ";tag=callee");
    echo_headers(request, "Call-ID", "");
    echo_headers(request, "CSeq", "");
    if (is_invite) {
        echo_headers(request, "Record-Route", "");
        wire_write("Contact: <" CALLEE_CONTACT ">\r\n", port);
    }
    wire_write("Content-Length: 0\r\n\r\n");
    wire_send(CALLEE_HOST);
}
