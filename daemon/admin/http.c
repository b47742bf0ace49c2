/* Just enough HTTP for three read-only pages: GET, one request on each connection. */
#include <openssl/crypto.h>

#include "admin/state.h"
#include "sip/scan.h"
#include "text/encoding.h"

#define PLAIN_TEXT "text/plain; charset=utf-8"

struct http_request {
    slice method;
    slice path;
    slice query;
    slice host;
    slice authorization;
};

static void write_head(struct writer *out, const char *status, const char *type, size_t length)
{
    write_literal(out, "HTTP/1.1 ");
    write_string(out, status);
    write_literal(out, "\r\n");
    write_header(out, "Content-Type", sipauth_text(type));
    write_number_header(out, "Content-Length", length);
    if (strncmp(status, "401", 3) == 0)
        write_literal(out, "WWW-Authenticate: Basic realm=\"sipauthd\"\r\n");
    if (strncmp(status, "405", 3) == 0)
        write_literal(out, "Allow: GET\r\n");
    write_literal(out,
                  "Connection: close\r\n"
                  "Cache-Control: no-store\r\n"
                  "X-Content-Type-Options: nosniff\r\n"
                  "Referrer-Policy: no-referrer\r\n"
                  "Content-Security-Policy: default-src 'none'; style-src 'unsafe-inline';"
                  " img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'\r\n"
                  "\r\n");
}

static void respond(struct admin_connection *connection, const char *status, const char *type,
                    slice body)
{
    char space[1024];
    struct writer head = WRITER_ON(space);

    write_head(&head, status, type, body.len);
    admin_reply(connection, writer_text(&head), body);
}

static void respond_with(struct admin_connection *connection, const char *type,
                         const struct writer *body)
{
    if (body->overflowed)
        respond(connection, "500 Internal Server Error", PLAIN_TEXT,
                SLICE("The page is too large.\n"));
    else
        respond(connection, "200 OK", type, writer_text(body));
}

static bool parse_request(slice text, struct http_request *request)
{
    slice line = slice_split(&text, '\n');
    struct sip_header header;

    *request = (struct http_request){.method = slice_split(&line, ' ')};
    request->query = slice_split(&line, ' ');
    request->path = slice_split(&request->query, '?');
    while (text.len > 0) {
        if (scan_header(&text, &header) != SIP_LINE_HEADER)
            return false;
        slice name = scan_run(&header.line, SIP_CHAR_TOKEN);
        if (slice_equal_nocase(name, SLICE("Host")) && request->host.ptr != NULL)
            return false;
        if (slice_equal_nocase(name, SLICE("Host")))
            request->host = header.value;
        else if (header.id == SIP_AUTHORIZATION)
            request->authorization = header.value;
    }
    return slice_starts_with(line, SLICE("HTTP/1.")) && request->host.ptr != NULL;
}

/* Against DNS rebinding, by which a web page could read ours through a visitor's browser. */
static bool is_own_host(const struct http_config *config, slice value)
{
    const struct address *bound = &config->listen;
    struct address address;
    slice host;

    if (!scan_host(&value, &host) || (value.len > 0 && value.ptr[0] != ':'))
        return false;
    for (size_t i = 0; i < config->hosts.count; i++) {
        if (sip_host_equal(config->hosts.items[i], host))
            return true;
    }
    if (slice_equal_nocase(host, SLICE("localhost")))
        return address_is_loopback(bound) || address_is_wildcard(bound);
    return address_parse_ip(host, &address) &&
           (address_same_ip(&address, bound) || address_is_wildcard(bound));
}

/* As a bearer token, for Prometheus, or as the password of any user, for a browser. */
static bool has_token(const struct http_config *config, slice authorization)
{
    char space[2 * HTTP_TOKEN_MAX];
    struct writer decoded = WRITER_ON(space);
    slice scheme = slice_split(&authorization, ' ');
    slice given =
        slice_equal_nocase(scheme, SLICE("Bearer")) ? slice_trim(authorization) : SLICE("");

    if (slice_equal_nocase(scheme, SLICE("Basic")) &&
        base64_decode(&decoded, slice_trim(authorization))) {
        given = writer_text(&decoded);
        slice_split(&given, ':');
    }
    bool is_right = given.len == config->token.len &&
                    CRYPTO_memcmp(given.ptr, config->token.ptr, given.len) == 0;
    OPENSSL_cleanse(space, sizeof(space));
    return is_right;
}

/* Leaves `value` alone if the parameter is missing. False if it is broken or too long. */
static bool read_parameter(slice query, slice name, char *value, size_t size)
{
    while (query.len > 0) {
        slice pair = slice_split(&query, '&');
        struct writer decoded = {.data = value, .capacity = size - 1};
        bool is_whole = true;

        if (!slice_equal(slice_split(&pair, '='), name))
            continue;
        while (is_whole && pair.len > 0) {
            bool has_space = slice_contains(pair, '+');

            is_whole = percent_decode(&decoded, slice_split(&pair, '+'));
            write_string(&decoded, has_space ? " " : "");
        }
        value[decoded.len] = '\0';
        return is_whole && !decoded.overflowed && strlen(value) == decoded.len;
    }
    return true;
}

static bool read_query(slice text, struct binding_scan_query *query)
{
    return read_parameter(text, SLICE("q"), query->search, sizeof(query->search)) &&
           read_parameter(text, SLICE("after"), query->after, sizeof(query->after));
}

static void send_metrics(void *context, struct admin_connection *connection,
                         const struct binding_scan *scan)
{
    struct admin *admin = context;
    struct writer body = WRITER_ON(admin->reply);

    write_metrics(&body, admin, scan);
    respond_with(connection, "text/plain; version=0.0.4; charset=utf-8", &body);
}

static void send_page(void *context, struct admin_connection *connection,
                      const struct binding_scan *scan)
{
    struct admin *admin = context;
    struct writer body = WRITER_ON(admin->reply);

    write_page(&body, admin, scan);
    respond_with(connection, "text/html; charset=utf-8", &body);
}

static void route_request(struct admin *admin, struct admin_connection *connection,
                          const struct http_request *request)
{
    struct binding_scan_query query = {.wants_page = slice_equal(request->path, SLICE("/"))};

    if (slice_equal(request->path, SLICE("/healthz"))) {
        if (store_is_failing(admin->parts.store))
            respond(connection, "503 Service Unavailable", PLAIN_TEXT,
                    SLICE("the store is failing\n"));
        else
            respond(connection, "200 OK", PLAIN_TEXT, SLICE("ok\n"));
        return;
    }
    if (!query.wants_page && !slice_equal(request->path, SLICE("/metrics")))
        respond(connection, "404 Not Found", PLAIN_TEXT,
                SLICE("There are /, /metrics and /healthz.\n"));
    else if (query.wants_page && !read_query(request->query, &query))
        respond(connection, "400 Bad Request", PLAIN_TEXT,
                SLICE("The search or the page's start is too long, or wrongly escaped.\n"));
    else if (!binding_scans_start(&admin->scans, &query, connection,
                                  query.wants_page ? send_page : send_metrics, admin))
        respond(connection, "503 Service Unavailable", PLAIN_TEXT, SLICE("Out of memory.\n"));
}

void http_serve(void *context, struct admin_connection *connection, slice text)
{
    struct admin *admin = context;
    const struct http_config *config = &admin->parts.config->http;
    struct http_request request;

    if (!parse_request(text, &request))
        respond(connection, "400 Bad Request", PLAIN_TEXT,
                SLICE("That is not an HTTP request with one Host.\n"));
    else if (!is_own_host(config, request.host))
        respond(connection, "421 Misdirected Request", PLAIN_TEXT,
                SLICE("That name is not in http.hosts.\n"));
    else if (config->token.len > 0 && !has_token(config, request.authorization))
        respond(connection, "401 Unauthorized", PLAIN_TEXT,
                SLICE("Give http.token as the password, or as a bearer token.\n"));
    else if (!slice_equal(request.method, SLICE("GET")))
        respond(connection, "405 Method Not Allowed", PLAIN_TEXT, SLICE(""));
    else
        route_request(admin, connection, &request);
}
