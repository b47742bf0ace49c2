#include "config/config.h"

#include "sip/uri.h"

const struct realm *realm_by_name(const struct config *config, slice name)
{
    for (size_t i = 0; i < config->realms.count; i++) {
        if (slice_equal(config->realms.items[i].name, name))
            return &config->realms.items[i];
    }
    return NULL;
}

bool realm_has_domain(const struct realm *realm, slice host)
{
    for (size_t i = 0; i < realm->domains.count; i++) {
        if (sip_host_equal(realm->domains.items[i], host))
            return true;
    }
    return false;
}

const struct realm *realm_by_domain(const struct config *config, slice host)
{
    for (size_t i = 0; i < config->realms.count; i++) {
        if (realm_has_domain(&config->realms.items[i], host))
            return &config->realms.items[i];
    }
    return NULL;
}

bool config_has_address(const struct config *config, const struct flow *flow, slice host)
{
    struct address address;

    if (config->proxy.advertise.host.len > 0 && sip_host_equal(config->proxy.advertise.host, host))
        return true;
    if (!address_parse_ip(host, &address) || address_is_wildcard(&address))
        return false;
    for (size_t i = 0; i < config->listen.count; i++) {
        if (address_same_ip(&config->listen.items[i].address, &address))
            return true;
    }
    return address_same_ip(&flow->local, &address);
}

bool config_listens_at(const struct config *config, const struct flow *flow,
                       const struct address *address)
{
    bool is_local =
        address_is_loopback(address) || (flow != NULL && address_same_ip(&flow->local, address));

    for (size_t i = 0; i < config->listen.count; i++) {
        const struct address *bound = &config->listen.items[i].address;

        if (address_covers(bound, address) && (is_local || !address_is_wildcard(bound)))
            return true;
    }
    return false;
}

static bool endpoints_equal(const struct endpoint *a, const struct endpoint *b)
{
    return a->transport == b->transport && address_equal(&a->address, &b->address);
}

bool config_has_listener(const struct config *config, const struct endpoint *endpoint)
{
    for (size_t i = 0; i < config->listen.count; i++) {
        if (endpoints_equal(&config->listen.items[i], endpoint))
            return true;
    }
    return false;
}

const struct pbx_config *realm_pbx(const struct config *config, const struct realm *realm)
{
    return realm != NULL && realm->pbx.servers.count > 0 ? &realm->pbx : &config->pbx;
}

const char *register_mode_name(enum register_mode mode)
{
    static const char *const NAMES[REGISTER_MODES] = {"local", "forward", "login"};

    return NAMES[mode];
}

slice realm_domain(const struct realm *realm)
{
    return realm_has_domain(realm, realm->name) ? realm->name : realm->domains.items[0];
}
