/* The keys `tls` and `websocket`. */
#include "config/schema.h"

enum { PATH_LENGTH_MAX = 1024, ORIGINS_MAX = 64 };

static const struct key MORE_CERTIFICATE_KEYS[] = {
    {IN(certificate_config, certificate), .read = read_path, .min = 1, .max = PATH_LENGTH_MAX,
     .required = true},
    {IN(certificate_config, key), .read = read_path, .min = 1, .max = PATH_LENGTH_MAX,
     .required = true},
    {0},
};

static bool read_certificate(struct loader *loader, const config_setting_t *setting,
                             const struct key *key, void *field)
{
    (void)key;
    return read_members(loader, setting, MORE_CERTIFICATE_KEYS, field);
}

/* Its `field`, and that of read_origins(), is the whole group. */
static bool read_more_certificates(struct loader *loader, const config_setting_t *setting,
                                   const struct key *key, void *field)
{
    struct tls_config *tls = field;

    tls->more_certificates.items =
        read_list(loader, setting, key, read_certificate, sizeof(struct certificate_config),
                  &tls->more_certificates.count);
    return tls->more_certificates.items != NULL;
}

const struct key TLS_KEYS[] = {
    {.name = "certificate",
     .offset = offsetof(struct tls_config, usual.certificate),
     .read = read_path,
     .min = 1,
     .max = PATH_LENGTH_MAX,
     .required = true},
    {.name = "key",
     .offset = offsetof(struct tls_config, usual.key),
     .read = read_path,
     .min = 1,
     .max = PATH_LENGTH_MAX,
     .required = true},
    {.name = "more_certificates", .read = read_more_certificates, .max = CERTIFICATES_MAX - 1},
    {IN(tls_config, ca_file), .read = read_path, .min = 1, .max = PATH_LENGTH_MAX},
    {IN(tls_config, verify_servers), .read = read_bool},
    {0},
};

static bool read_origin(struct loader *loader, const config_setting_t *setting,
                        const struct key *key, void *field)
{
    slice text;

    (void)key;
    if (!setting_text(loader, setting, &text))
        return false;
    if (text.len > SERVER_TEXT_MAX || !slice_matches(text, SLICE("*://*")) ||
        slice_matches(text, SLICE("*://*/*")) || slice_contains(text, '*'))
        return reject(loader, setting,
                      "\"%s\" must be like \"https://phone.example\", with no path and no wildcard",
                      text.ptr);
    return keep_text(loader, text, field);
}

static bool read_origins(struct loader *loader, const config_setting_t *setting,
                         const struct key *key, void *field)
{
    struct websocket_config *websocket = field;

    websocket->origins.items =
        read_list(loader, setting, key, read_origin, sizeof(slice), &websocket->origins.count);
    return websocket->origins.items != NULL;
}

const struct key WEBSOCKET_KEYS[] = {
    {.name = "origins", .read = read_origins, .min = 1, .max = ORIGINS_MAX},
    {0},
};

bool check_tls(struct loader *loader, const config_setting_t *root)
{
    const struct config *config = loader->config;
    const config_setting_t *listen = config_setting_get_member(root, "listen");
    bool has_listener = false;

    for (size_t i = 0; i < config->listen.count; i++)
        has_listener |= transport_is_secure(config->listen.items[i].transport);
    if (has_listener && config->tls.usual.certificate.ptr == NULL)
        return reject(loader, listen,
                      "tls: and wss: need tls = { certificate = \"...\"; key = \"...\"; };");
    for (size_t i = 0; !has_listener && i < config->realms.count; i++) {
        if (config->realms.items[i].require_tls)
            return reject(loader, listen, "needs a tls: or wss: address, since %s has require_tls",
                          config->realms.items[i].name.ptr);
    }
    return true;
}
