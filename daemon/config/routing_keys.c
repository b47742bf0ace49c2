/* The keys that say where requests go: `pbx` and `proxy`. */
#include "config/schema.h"
#include "sip/scan.h"
#include "sip/uri.h"

static bool read_server(struct loader *loader, const config_setting_t *setting,
                        const struct key *key, void *field)
{
    struct server_uri *server = field;
    slice transport = SLICE("udp");
    struct sip_uri uri;
    slice text;

    (void)key;
    if (!setting_text(loader, setting, &text))
        return false;
    bool is_sip =
        text.len <= SERVER_TEXT_MAX && sip_uri_parse(text, &uri) && uri.scheme != SIP_SCHEME_OTHER;
    if (is_sip && uri.scheme == SIP_SCHEME_SIPS)
        transport = SLICE("tls");
    else if (is_sip)
        sip_uri_param(&uri, SLICE("transport"), &transport);
    if (!is_sip || uri.user.ptr != NULL || uri.headers.ptr != NULL ||
        !transport_find(transport, &server->transport) || transport_is_websocket(server->transport))
        return reject(loader, setting,
                      "\"%s\" must be like \"sip:192.0.2.9:5060\", "
                      "\"sip:pbx.example;transport=tcp\" or \"sips:pbx.example\"",
                      text.ptr);
    server->port = uri.port != 0 ? uri.port : transport_default_port(server->transport);
    return keep_text(loader, text, &server->text) && keep_text(loader, uri.host, &server->host);
}

static bool read_servers(struct loader *loader, const config_setting_t *setting,
                         const struct key *key, void *field)
{
    server_list *list = field;

    list->items = read_list(loader, setting, key, read_server, sizeof(*list->items), &list->count);
    return list->items != NULL;
}

static bool read_network(struct loader *loader, const config_setting_t *setting,
                         const struct key *key, void *field)
{
    struct network *network = field;
    slice text;

    if (!setting_text(loader, setting, &text))
        return false;
    if (!network_parse(text, network))
        return reject(loader, setting,
                      "\"%s\" must be like \"10.0.0.0/24\", with no bit set beyond the prefix",
                      text.ptr);
    /* Denying everyone makes sense, with a list of who is allowed. */
    if (network->prefix_length == 0 && strcmp(key->name, "deny") != 0)
        return reject(loader, setting, "\"%s\" is everyone", text.ptr);
    return true;
}

bool read_networks(struct loader *loader, const config_setting_t *setting, const struct key *key,
                   void *field)
{
    network_list *list = field;

    list->items = read_list(loader, setting, key, read_network, sizeof(*list->items), &list->count);
    return list->items != NULL;
}

static bool read_mode(struct loader *loader, const config_setting_t *setting, const struct key *key,
                      void *field)
{
    slice name;

    (void)key;
    if (!setting_text(loader, setting, &name))
        return false;
    for (enum register_mode mode = 0; mode < REGISTER_MODES; mode++) {
        if (slice_equal_nocase(name, sipauth_text(register_mode_name(mode)))) {
            *(enum register_mode *)field = mode;
            return true;
        }
    }
    return reject(loader, setting, "must be \"local\", \"forward\" or \"login\"");
}

static const struct key PBX_KEYS[] = {
    {IN(pbx_config, servers), .read = read_servers, .min = 1, .max = SERVERS_MAX, .required = true},
    {.name = "register", .offset = offsetof(struct pbx_config, mode), .read = read_mode},
    {IN(pbx_config, realm), .read = read_text, .min = 1, .max = REALM_NAME_MAX},
    {IN(pbx_config, trusted_networks), .read = read_networks, .max = 64},
    {IN(pbx_config, listener), .read = read_endpoint},
    {IN(pbx_config, timeout), .read = read_number, .min = 1, .max = 32},
    {IN(pbx_config, probe_interval), .read = read_number, .max = 3600},
    {IN(pbx_config, max_pending), .read = read_number, .min = 1, .max = 65536},
    {0},
};

bool read_pbx(struct loader *loader, const config_setting_t *setting, const struct key *key,
              void *field)
{
    struct pbx_config *pbx = field;

    (void)key;
    *pbx = (struct pbx_config)PBX_DEFAULTS;
    if (!read_members(loader, setting, PBX_KEYS, pbx))
        return false;
    if (pbx->mode == REGISTER_LOGIN && pbx->realm.ptr == NULL)
        return reject(loader, setting,
                      "register = \"login\" needs the realm of the PBX's challenges: "
                      "realm = \"asterisk\" for Asterisk, or the domain for FreeSWITCH");
    return true;
}

static bool read_advertise(struct loader *loader, const config_setting_t *setting,
                           const struct key *key, void *field)
{
    struct advertised *advertised = field;
    slice text;
    slice host;

    (void)key;
    if (!setting_text(loader, setting, &text))
        return false;
    if (text.len > 255 || !scan_host(&text, &host) ||
        (scan_char(&text, ':') && !scan_port(&text, &advertised->port)) || text.len > 0)
        return reject(loader, setting, "must be HOST or HOST:PORT, with IPv6 in brackets");
    return keep_text(loader, host, &advertised->host);
}

static const struct key ROUTE_KEYS[] = {
    {IN(route_config, domain), .read = read_domain, .required = true},
    {IN(route_config, servers), .read = read_servers, .min = 1, .max = SERVERS_MAX},
    {0},
};

static bool read_route(struct loader *loader, const config_setting_t *setting,
                       const struct key *key, void *field)
{
    struct route_config *route = field;

    (void)key;
    if (!read_members(loader, setting, ROUTE_KEYS, route))
        return false;
    if (route->servers.count > 0)
        return true;
    route->servers = (server_list){keep_memory(loader, sizeof(struct server_uri)), 1};
    if (route->servers.items == NULL)
        return false;
    *route->servers.items =
        (struct server_uri){route->domain, route->domain, SIP_DEFAULT_PORT, TRANSPORT_UDP};
    return true;
}

/* Its `field`, and that of the next reader, is the whole group. */
static bool read_routes(struct loader *loader, const config_setting_t *setting,
                        const struct key *key, void *field)
{
    struct proxy_config *proxy = field;

    proxy->routes.items = read_list(loader, setting, key, read_route, sizeof(struct route_config),
                                    &proxy->routes.count);
    return proxy->routes.items != NULL;
}

static bool read_name_server(struct loader *loader, const config_setting_t *setting,
                             const struct key *key, void *field)
{
    enum { DNS_PORT = 53 };
    slice text;

    (void)key;
    if (!setting_text(loader, setting, &text))
        return false;
    if (!address_parse(text, DNS_PORT, field))
        return reject(loader, setting,
                      "\"%s\" must be ADDRESS or ADDRESS:PORT, with IPv6 in brackets", text.ptr);
    return true;
}

static bool read_name_servers(struct loader *loader, const config_setting_t *setting,
                              const struct key *key, void *field)
{
    struct proxy_config *proxy = field;

    proxy->name_servers.items = read_list(loader, setting, key, read_name_server,
                                          sizeof(struct address), &proxy->name_servers.count);
    return proxy->name_servers.items != NULL;
}

const struct key PROXY_KEYS[] = {
    {IN(proxy_config, advertise), .read = read_advertise},
    {IN(proxy_config, local_networks), .read = read_networks, .max = 64},
    {.name = "routes", .read = read_routes, .max = ROUTES_MAX},
    {IN(proxy_config, udp_size), .read = read_number, .min = 1300, .max = 65000},
    {.name = "name_servers", .read = read_name_servers, .min = 1, .max = 4},
    {0},
};

/* `only` may be NULL. A host name could be of either family. */
static bool has_listener_for(const struct config *config, const struct server_uri *server,
                             const struct endpoint *only)
{
    struct address address;
    bool is_name = !address_parse_ip(server->host, &address);

    for (size_t i = 0; i < config->listen.count; i++) {
        const struct endpoint *listener = only != NULL ? only : &config->listen.items[i];

        if (listener->transport == server->transport &&
            (is_name || listener->address.is_ipv6 == address.is_ipv6))
            return true;
    }
    return false;
}

static bool check_servers(struct loader *loader, const config_setting_t *group,
                          const server_list *servers, const struct endpoint *only)
{
    const config_setting_t *setting = config_setting_get_member(group, "servers");

    for (size_t i = 0; i < servers->count; i++) {
        const struct server_uri *server = &servers->items[i];
        const config_setting_t *place = setting != NULL ? list_element(setting, i) : group;
        struct address address;

        for (size_t earlier = 0; earlier < i; earlier++) {
            if (slice_equal(servers->items[earlier].text, server->text))
                return reject(loader, place, "%s is listed twice", server->text.ptr);
        }
        if (!has_listener_for(loader->config, server, only))
            return reject(loader, place, "%s needs a %s address of its IP version in %s",
                          server->text.ptr, transport_name(server->transport),
                          only != NULL ? "pbx.listener" : "listen");
        if (address_parse(server->host, server->port, &address) &&
            config_listens_at(loader->config, NULL, &address))
            return reject(loader, place, "%s is sipauthd itself", server->text.ptr);
    }
    return true;
}

/* `parent` is the root or a realm. */
static bool check_pbx(struct loader *loader, const config_setting_t *parent,
                      const struct pbx_config *pbx)
{
    const config_setting_t *group = config_setting_get_member(parent, "pbx");
    const struct endpoint *only = pbx->listener.address.port != 0 ? &pbx->listener : NULL;

    if (only != NULL && !config_has_listener(loader->config, only))
        return reject(loader, config_setting_get_member(group, "listener"), "is not one of listen");
    return group == NULL || check_servers(loader, group, &pbx->servers, only);
}

static bool check_routes(struct loader *loader, const config_setting_t *list)
{
    const struct proxy_config *proxy = &loader->config->proxy;

    for (size_t i = 0; i < proxy->routes.count; i++) {
        const struct route_config *route = &proxy->routes.items[i];
        const config_setting_t *group = list_element(list, i);
        bool is_taken = realm_by_domain(loader->config, route->domain) != NULL;

        for (size_t earlier = 0; earlier < i; earlier++)
            is_taken |= sip_host_equal(proxy->routes.items[earlier].domain, route->domain);
        if (is_taken)
            return reject(loader, group, "%s is served or routed already", route->domain.ptr);
        if (!check_servers(loader, group, &route->servers, NULL))
            return false;
    }
    return true;
}

bool check_routing(struct loader *loader, const config_setting_t *root)
{
    const struct config *config = loader->config;
    const config_setting_t *realms = config_setting_get_member(root, "realms");
    const config_setting_t *proxy = config_setting_get_member(root, "proxy");

    for (size_t i = 0; i < config->realms.count; i++) {
        if (!check_pbx(loader, list_element(realms, i), &config->realms.items[i].pbx))
            return false;
    }
    return check_pbx(loader, root, &config->pbx) &&
           (proxy == NULL || check_routes(loader, config_setting_get_member(proxy, "routes")));
}
