/* The keys that set authentication policy: `realms` and `clients`. */
#include "base/suggest.h"
#include "config/schema.h"
#include "sip/scan.h"

static void add_algorithm(struct algorithm_list *list, enum sipauth_algorithm algorithm)
{
    list->order[list->count++] = algorithm;
    list->set |= algorithm_bit(algorithm);
}

static bool read_algorithm(struct loader *loader, const config_setting_t *setting,
                           struct algorithm_list *list)
{
    slice name;

    if (!setting_text(loader, setting, &name))
        return false;
    enum sipauth_algorithm algorithm = sipauth_algorithm_find(name);
    if (algorithm == SIPAUTH_UNKNOWN_ALGORITHM) {
        struct suggestion nearest = {.typed = name.ptr};

        for (int known = SIPAUTH_MD5; known <= SIPAUTH_SHA512_256_SESS; known++)
            suggestion_offer(&nearest, sipauth_algorithm_name((enum sipauth_algorithm)known));
        return reject(loader, setting, "unknown algorithm \"%s\"; did you mean %s?", name.ptr,
                      nearest.best);
    }
    if (algorithm_is_aka(algorithm))
        return reject(loader, setting,
                      "%s is not chosen here: an account with a SIM is always offered AKA",
                      name.ptr);
    if ((list->set & algorithm_bit(algorithm)) != 0)
        return reject(loader, setting, "%s is listed twice", name.ptr);
    add_algorithm(list, algorithm);
    return true;
}

static bool read_algorithms(struct loader *loader, const config_setting_t *setting,
                            const struct key *key, void *field)
{
    size_t count;

    if (!list_length(loader, setting, key, &count))
        return false;
    for (size_t i = 0; i < count; i++) {
        if (!read_algorithm(loader, list_element(setting, i), field))
            return false;
    }
    return true;
}

static bool read_qops(struct loader *loader, const config_setting_t *setting, const struct key *key,
                      void *field)
{
    size_t count;
    slice name;

    if (!list_length(loader, setting, key, &count))
        return false;
    for (size_t i = 0; i < count; i++) {
        if (!setting_text(loader, list_element(setting, i), &name))
            return false;
        if (qop_find(name) == SIPAUTH_QOP_NONE)
            return reject(loader, setting, "\"%s\" is neither \"auth\" nor \"auth-int\"", name.ptr);
        *(unsigned *)field |= qop_find(name);
    }
    return true;
}

bool read_domain(struct loader *loader, const config_setting_t *setting, const struct key *key,
                 void *field)
{
    char space[256];
    struct writer host = WRITER_ON(space);
    struct address address;
    slice text;

    (void)key;
    if (!setting_text(loader, setting, &text))
        return false;
    if (address_parse_ip(text, &address) && address.is_ipv6) {
        write_char(&host, '[');
        write_ip(&host, &address);
        write_char(&host, ']');
    } else if (scan_all(text, SIP_CHAR_HOST)) {
        write_slice(&host, text);
    }
    if (host.len == 0)
        return reject(loader, setting,
                      "\"%s\" cannot be a domain; list host names or IP addresses, without ports, "
                      "in domains",
                      text.ptr);
    const struct realm *other = realm_by_domain(loader->config, writer_text(&host));
    if (other != NULL)
        return reject(loader, setting, "%s is a domain of realm %s already", text.ptr,
                      other->name.ptr);
    return keep_text(loader, writer_text(&host), field);
}

/* Its `field` is the whole realm. */
static bool read_domains(struct loader *loader, const config_setting_t *setting,
                         const struct key *key, void *field)
{
    struct realm *realm = field;

    realm->domains.items =
        read_list(loader, setting, key, read_domain, sizeof(slice), &realm->domains.count);
    return realm->domains.items != NULL;
}

static const struct key REALM_KEYS[] = {
    {IN(realm, name), .read = read_text, .min = 1, .max = REALM_NAME_MAX, .required = true},
    {.name = "domains", .read = read_domains, .min = 1, .max = 64},
    {IN(realm, algorithms), .read = read_algorithms, .min = 1, .max = ALGORITHM_COUNT},
    {.name = "qop", .offset = offsetof(struct realm, qops), .read = read_qops, .min = 1, .max = 2},
    {IN(realm, require_qop), .read = read_bool},
    {IN(realm, userhash), .read = read_bool},
    {IN(realm, opaque), .read = read_text, .min = 1, .max = 128},
    {IN(realm, authentication_info), .read = read_bool},
    {IN(realm, nextnonce), .read = read_bool},
    {IN(realm, require_tls), .read = read_bool},
    {IN(realm, pin_algorithm), .read = read_bool},
    {IN(realm, md5_fallback), .read = read_bool},
    {IN(realm, pbx), .read = read_pbx},
    {.name = "pwd_algo_style",
     .offset = offsetof(struct realm, scheme_in_nonce),
     .read = read_either,
     .words = {"parameters", "nonce"}},
    {0},
};

static bool read_realm(struct loader *loader, const config_setting_t *setting, struct realm *realm)
{
    realm->md5_fallback = true;
    if (!read_members(loader, setting, REALM_KEYS, realm))
        return false;
    const config_setting_t *name = config_setting_get_member(setting, "name");
    if (realm_by_name(loader->config, realm->name) != NULL)
        return reject(loader, name, "there is a realm %s already", realm->name.ptr);
    if (realm->qops == 0)
        realm->qops = SIPAUTH_QOP_AUTH;
    if (realm->algorithms.count == 0) {
        add_algorithm(&realm->algorithms, SIPAUTH_SHA256);
        add_algorithm(&realm->algorithms, SIPAUTH_SHA512_256);
        add_algorithm(&realm->algorithms, SIPAUTH_MD5);
    }
    return realm->domains.count > 0 ||
           read_domains(loader, name, &(struct key){.min = 1, .max = 1}, realm);
}

bool read_realms(struct loader *loader, const config_setting_t *setting, const struct key *key,
                 void *field)
{
    struct config *config = loader->config;
    size_t count;

    (void)field;
    config->realms.items = list_allocate(loader, setting, key, sizeof(struct realm), &count);
    if (config->realms.items == NULL)
        return false;
    /* The count grows with each realm, so that the next is checked against those before it. */
    for (size_t i = 0; i < count; config->realms.count = ++i) {
        if (!read_realm(loader, list_element(setting, i), &config->realms.items[i]))
            return false;
    }
    return true;
}

static const struct key CLIENT_KEYS[] = {
    {IN(client_rule, user_agent), .read = read_text, .min = 1, .max = 128},
    {IN(client_rule, branch), .read = read_text, .min = 1, .max = 128},
    {IN(client_rule, algorithms), .read = read_algorithms, .max = ALGORITHM_COUNT,
     .required = true},
    {0},
};

bool read_client_rules(struct loader *loader, const config_setting_t *setting,
                       const struct key *key, void *field)
{
    size_t count;
    struct client_rule *rules = list_allocate(loader, setting, key, sizeof(*rules), &count);

    (void)field;
    if (rules == NULL)
        return false;
    for (size_t i = 0; i < count; i++) {
        if (!read_members(loader, list_element(setting, i), CLIENT_KEYS, &rules[i]))
            return false;
        if (rules[i].user_agent.ptr == NULL && rules[i].branch.ptr == NULL)
            return reject(loader, list_element(setting, i), "a rule needs user_agent or branch");
    }
    loader->config->clients.items = rules;
    loader->config->clients.count = count;
    return true;
}
