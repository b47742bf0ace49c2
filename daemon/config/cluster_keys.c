/* The `cluster` group. No error repeats a URL, which may hold a password. */
#include "config/schema.h"
#include "sip/scan.h"
#include "text/encoding.h"

enum { REDIS_PORT = 6379, SENTINEL_PORT = 26379 };

static bool unescape(slice text, char string[REDIS_TEXT_SIZE])
{
    struct writer out = {.data = string, .capacity = REDIS_TEXT_SIZE - 1};

    return percent_decode(&out, text) && !slice_contains(writer_text(&out), '\0');
}

/* A Sentinel's name for a primary need not be a host name. */
static bool read_host(slice *text, char host[REDIS_TEXT_SIZE])
{
    size_t length = 0;

    if (scan_char(text, '['))
        return slice_contains(*text, ']') &&
               slice_to_string(slice_split(text, ']'), host, REDIS_TEXT_SIZE);
    while (length < text->len && text->ptr[length] > ' ' &&
           !slice_contains(SLICE(":/@?"), text->ptr[length]))
        length++;
    slice name = slice_head(*text, length);
    *text = slice_skip(*text, length);
    return slice_to_string(name, host, REDIS_TEXT_SIZE);
}

static bool parse_url(slice text, struct redis_url *url)
{
    uint64_t database = 0;

    if (!slice_starts_with(text, SLICE("redis://")))
        return false;
    text = slice_skip(text, strlen("redis://"));
    if (slice_contains(text, '@')) {
        slice login = slice_split(&text, '@');

        if (!slice_contains(login, ':') || !unescape(slice_split(&login, ':'), url->user) ||
            !unescape(login, url->password))
            return false;
    }
    if (!read_host(&text, url->host) || url->host[0] == '\0' ||
        (scan_char(&text, ':') && !scan_port(&text, &url->port)))
        return false;
    if (text.len > 0 &&
        (!scan_char(&text, '/') || (text.len > 0 && !slice_to_number(text, &database))))
        return false;
    url->database = (uint16_t)database;
    return database <= UINT16_MAX;
}

static bool read_url(struct loader *loader, const config_setting_t *setting, uint16_t default_port,
                     struct redis_url *url)
{
    slice text;

    url->port = default_port;
    if (!setting_text(loader, setting, &text))
        return false;
    if (slice_starts_with(text, SLICE("rediss://")))
        return reject(loader, setting,
                      "TLS to Redis is not supported; use a private network or a tunnel");
    return parse_url(text, url) ||
           reject(loader, setting,
                  "must be redis://[[USER]:PASSWORD@]HOST[:PORT][/DATABASE], with %%40 for an @ "
                  "and %%25 for a %% in the password");
}

static bool read_redis(struct loader *loader, const config_setting_t *setting,
                       const struct key *key, void *field)
{
    (void)key;
    return read_url(loader, setting, REDIS_PORT, field);
}

/* Its `field` is the whole group. */
static bool read_sentinels(struct loader *loader, const config_setting_t *setting,
                           const struct key *key, void *field)
{
    struct cluster_config *cluster = field;
    bool is_read = list_length(loader, setting, key, &cluster->sentinel_count);

    for (size_t i = 0; is_read && i < cluster->sentinel_count; i++)
        is_read = read_url(loader, list_element(setting, i), SENTINEL_PORT, &cluster->sentinels[i]);
    return is_read;
}

const struct key CLUSTER_KEYS[] = {
    {IN(cluster_config, redis), .read = read_redis, .required = true},
    {.name = "sentinels", .read = read_sentinels, .min = 1, .max = SENTINELS_MAX},
    {0},
};
