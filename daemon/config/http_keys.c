/* The `http` group. */
#include "config/schema.h"
#include "sip/scan.h"

enum { HTTP_TOKEN_MIN = 16 };

static bool read_http_listen(struct loader *loader, const config_setting_t *setting,
                             const struct key *key, void *field)
{
    struct address *address = field;
    slice text;

    (void)key;
    if (!setting_text(loader, setting, &text))
        return false;
    if (!address_parse(text, 0, address) || address->port == 0)
        return reject(loader, setting,
                      "must be an IP address and a port, as in \"127.0.0.1:9160\"");
    return true;
}

static bool read_host(struct loader *loader, const config_setting_t *setting, const struct key *key,
                      void *field)
{
    slice text;

    (void)key;
    if (!setting_text(loader, setting, &text))
        return false;
    slice rest = text;
    slice host;
    if (!scan_host(&rest, &host) || rest.len > 0)
        return reject(loader, setting, "\"%s\" must be a host name, without a port", text.ptr);
    return keep_text(loader, host, field);
}

/* Its `field` is the whole group. */
static bool read_hosts(struct loader *loader, const config_setting_t *setting,
                       const struct key *key, void *field)
{
    struct http_config *http = field;

    http->hosts.items =
        read_list(loader, setting, key, read_host, sizeof(slice), &http->hosts.count);
    return http->hosts.items != NULL;
}

static const struct key HTTP_KEYS[] = {
    {IN(http_config, listen), .read = read_http_listen, .required = true},
    {.name = "hosts", .read = read_hosts, .max = 16},
    {IN(http_config, token), .read = read_text, .min = HTTP_TOKEN_MIN, .max = HTTP_TOKEN_MAX},
    {0},
};

bool read_http(struct loader *loader, const config_setting_t *setting, const struct key *key,
               void *field)
{
    const struct http_config *http = field;

    (void)key;
    if (!read_members(loader, setting, HTTP_KEYS, field))
        return false;
    if (http->token.len == 0 && !address_is_loopback(&http->listen))
        return reject(loader, setting,
                      "off loopback it needs a token, since it shows who is registered");
    return true;
}
