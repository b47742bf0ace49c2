/* The top-level keys, the small groups, and the defaults of all but realms and routes. */
#include "config/schema.h"

static const slice USUAL_EMERGENCY_NUMBERS[] = {SLICE_INIT("112"), SLICE_INIT("911")};

static const struct config DEFAULTS = {
    .pbx = PBX_DEFAULTS,
    .proxy = {.udp_size = 1300},
    .tls = {.verify_servers = true},
    .bans = {.enabled = true},
    .nonce = {.lifetime = 300, .replay_entries = 262144, .bind_address = true},
    .registrar = {.min_expires = 60, .max_expires = 3600, .max_contacts = 10},
    .calls = {.history_days = 30,
              .emergency = {USUAL_EMERGENCY_NUMBERS, COUNT_OF(USUAL_EMERGENCY_NUMBERS)}},
    .limits = {.message_size = 16384,
               .connections = 16384,
               .idle_timeout = 300,
               .message_timeout = 10,
               .transaction_memory = 256,
               .dialog_memory = 512},
    .log = {.level = LEVEL_INFO},
};

static bool endpoints_overlap(const struct endpoint *a, const struct endpoint *b)
{
    return transports_share_ports(a->transport, b->transport) &&
           (address_covers(&a->address, &b->address) || address_covers(&b->address, &a->address));
}

bool read_endpoint(struct loader *loader, const config_setting_t *setting, const struct key *key,
                   void *field)
{
    struct endpoint *endpoint = field;
    slice text;

    (void)key;
    if (!setting_text(loader, setting, &text))
        return false;
    slice rest = text;
    if (!transport_find(slice_split(&rest, ':'), &endpoint->transport))
        return reject(loader, setting,
                      "\"%s\" must start with udp:, tcp:, tls:, ws: or wss:", text.ptr);
    if (!address_parse(rest, transport_default_port(endpoint->transport), &endpoint->address))
        return reject(loader, setting,
                      "\"%s\" needs an IP address and a port from 1 to 65535, as in "
                      "\"udp:192.0.2.1:5060\" or \"tcp:[::1]:5060\"",
                      text.ptr);
    return true;
}

static bool read_listen(struct loader *loader, const config_setting_t *setting,
                        const struct key *key, void *field)
{
    size_t count;
    struct endpoint *endpoints = list_allocate(loader, setting, key, sizeof(*endpoints), &count);

    (void)field;
    if (endpoints == NULL)
        return false;
    for (size_t i = 0; i < count; i++) {
        const config_setting_t *element = list_element(setting, i);

        if (!read_endpoint(loader, element, key, &endpoints[i]))
            return false;
        for (size_t earlier = 0; earlier < i; earlier++) {
            if (endpoints_overlap(&endpoints[earlier], &endpoints[i]))
                return reject(loader, element, "\"%s\" overlaps an earlier entry",
                              config_setting_get_string(element));
        }
    }
    loader->config->listen.items = endpoints;
    loader->config->listen.count = count;
    return true;
}

static bool read_level(struct loader *loader, const config_setting_t *setting,
                       const struct key *key, void *field)
{
    slice name;

    (void)key;
    if (!setting_text(loader, setting, &name))
        return false;
    for (enum log_level level = 0; level < LEVEL_COUNT; level++) {
        if (slice_equal_nocase(name, sipauth_text(log_level_name(level)))) {
            *(enum log_level *)field = level;
            return true;
        }
    }
    return reject(loader, setting, "must be error, warning, notice, info or debug");
}

static bool read_registrar(struct loader *loader, const config_setting_t *setting,
                           const struct key *key, void *field)
{
    const struct registrar_config *registrar = field;

    if (!read_group(loader, setting, key, field))
        return false;
    if (registrar->min_expires > registrar->max_expires)
        return reject(loader, setting, "min_expires (%u) is above max_expires (%u)",
                      registrar->min_expires, registrar->max_expires);
    return true;
}

static bool read_emergency_number(struct loader *loader, const config_setting_t *setting,
                                  const struct key *key, void *field)
{
    (void)key;
    return read_text(loader, setting, &(struct key){.min = 1, .max = 32}, field);
}

static bool read_emergency(struct loader *loader, const config_setting_t *setting,
                           const struct key *key, void *field)
{
    struct calls_config *calls = field;

    calls->emergency.items = read_list(loader, setting, key, read_emergency_number, sizeof(slice),
                                       &calls->emergency.count);
    return calls->emergency.items != NULL;
}

static const struct key CALLS_KEYS[] = {
    {IN(calls_config, max_per_account), .read = read_number, .min = 1, .max = 1000000},
    {IN(calls_config, max_per_minute), .read = read_number, .min = 1, .max = 1000000},
    {IN(calls_config, max_duration), .read = read_number, .min = 1, .max = 2592000},
    {.name = "emergency", .read = read_emergency, .max = 64},
    {IN(calls_config, history_days), .read = read_number, .max = 3650},
    {0},
};

static const struct key NONCE_KEYS[] = {
    {IN(nonce_config, lifetime), .read = read_number, .min = 1, .max = 86400},
    {IN(nonce_config, bind_address), .read = read_bool},
    {IN(nonce_config, replay_entries), .read = read_number, .min = 16, .max = 16777216},
    {0},
};

static const struct key REGISTRAR_KEYS[] = {
    /* RFC 3261 section 10.3 forbids 423 for an hour or more. */
    {IN(registrar_config, min_expires), .read = read_number, .min = 1, .max = 3600},
    {IN(registrar_config, max_expires), .read = read_number, .min = 1, .max = 2592000},
    {IN(registrar_config, max_contacts), .read = read_number, .min = 1, .max = CONTACTS_MAX},
    {IN(registrar_config, nat_keepalive), .read = read_number, .max = 3600},
    {.name = "when_full",
     .offset = offsetof(struct registrar_config, replaces_when_full),
     .read = read_either,
     .words = {"refuse", "replace"}},
    {IN(registrar_config, allow_cseq_reset), .read = read_bool},
    {0},
};

static const struct key LIMITS_KEYS[] = {
    {IN(limits_config, message_size), .read = read_number, .min = 1300, .max = MESSAGE_SIZE_MAX},
    {IN(limits_config, connections), .read = read_number, .min = 1, .max = 1000000},
    {IN(limits_config, idle_timeout), .read = read_number, .min = 1, .max = 86400},
    {IN(limits_config, message_timeout), .read = read_number, .min = 1, .max = 300},
    {IN(limits_config, transaction_memory), .read = read_number, .min = 1, .max = 65536},
    {IN(limits_config, dialog_memory), .read = read_number, .min = 1, .max = 65536},
    {0},
};

static const struct key BANS_KEYS[] = {
    {IN(bans_config, enabled), .read = read_bool},
    {IN(bans_config, allow), .read = read_networks, .max = 256},
    {IN(bans_config, deny), .read = read_networks, .max = 256},
    {0},
};

static const struct key LOG_KEYS[] = {
    {IN(log_config, level), .read = read_level},
    {.name = "format",
     .offset = offsetof(struct log_config, is_json),
     .read = read_either,
     .words = {"text", "json"}},
    {0},
};

static const struct key TOP_KEYS[] = {
    {IN(config, state_dir), .read = read_path, .min = 1, .max = 1024, .required = true},
    {IN(config, listen), .read = read_listen, .min = 1, .max = LISTENERS_MAX, .required = true},
    {IN(config, realms), .read = read_realms, .min = 1, .max = REALMS_MAX, .required = true},
    {IN(config, clients), .read = read_client_rules, .max = 64},
    {IN(config, pbx), .read = read_pbx},
    {IN(config, proxy), .read = read_group, .members = PROXY_KEYS},
    {IN(config, tls), .read = read_group, .members = TLS_KEYS},
    {IN(config, websocket), .read = read_group, .members = WEBSOCKET_KEYS},
    {IN(config, bans), .read = read_group, .members = BANS_KEYS},
    {IN(config, cluster), .read = read_group, .members = CLUSTER_KEYS},
    {IN(config, nonce), .read = read_group, .members = NONCE_KEYS},
    {IN(config, registrar), .read = read_registrar, .members = REGISTRAR_KEYS},
    {IN(config, calls), .read = read_group, .members = CALLS_KEYS},
    {IN(config, limits), .read = read_group, .members = LIMITS_KEYS},
    {IN(config, http), .read = read_http},
    {IN(config, log), .read = read_group, .members = LOG_KEYS},
    {0},
};

bool read_configuration(struct loader *loader, const config_setting_t *root)
{
    *loader->config = DEFAULTS;
    return read_members(loader, root, TOP_KEYS, loader->config) && check_tls(loader, root) &&
           check_routing(loader, root);
}
