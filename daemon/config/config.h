/*
 * The configuration, checked; docs/reference/configuration.md explains each field. It changes only
 * on a reload, which replaces all of it in place between two turns of the loop. So keep a pointer
 * to the struct for as long as you like, but none to its lists or texts, and read it only on the
 * loop.
 */
#ifndef CONFIG_CONFIG_H
#define CONFIG_CONFIG_H

#include "base/address.h"
#include "base/error.h"
#include "base/log.h"
#include "digest/algorithm.h"

#define DEFAULT_CONFIG_PATH "/etc/sipauthd/sipauthd.conf"

enum {
    REALM_NAME_MAX = 128,
    REALMS_MAX = 256,
    LISTENERS_MAX = 32,
    SERVERS_MAX = 8,
    SERVER_TEXT_MAX = 300,
    ROUTES_MAX = 64,
    HTTP_TOKEN_MAX = 256,
    CERTIFICATES_MAX = 64,
    CONTACTS_MAX = 64,
    MESSAGE_SIZE_MAX = 49152,
};

/* The type of every list in the configuration. */
#define CONFIG_LIST(type)                                                                          \
    struct {                                                                                       \
        type *items;                                                                               \
        size_t count;                                                                              \
    }

struct algorithm_list {
    enum sipauth_algorithm order[ALGORITHM_COUNT];
    size_t count;
    algorithm_set set;
};

struct server_uri {
    slice text;
    slice host;
    uint16_t port;
    enum transport transport;
};

typedef CONFIG_LIST(struct server_uri) server_list;
typedef CONFIG_LIST(struct network) network_list;

enum register_mode { REGISTER_LOCAL, REGISTER_FORWARD, REGISTER_LOGIN, REGISTER_MODES };

struct pbx_config {
    server_list servers; /* empty if there is no PBX */
    enum register_mode mode;
    slice realm; /* of its challenges; may be absent, except with REGISTER_LOGIN */
    network_list trusted_networks;
    struct endpoint listener; /* its port is 0 for any */
    uint32_t timeout;
    uint32_t probe_interval;
    uint32_t max_pending;
};

/* Every slice in the configuration is followed by a NUL. */
struct realm {
    slice name;
    CONFIG_LIST(slice) domains; /* as the host of a URI: IPv6 has brackets */
    struct algorithm_list algorithms;
    unsigned qops;
    slice opaque;
    struct pbx_config pbx; /* its own: see realm_pbx() */
    bool require_qop;
    bool require_tls;
    bool userhash;
    bool authentication_info;
    bool nextnonce;
    bool pin_algorithm;
    bool md5_fallback;
    bool scheme_in_nonce;
};

struct client_rule {
    slice user_agent; /* patterns; an absent one matches anything */
    slice branch;
    struct algorithm_list algorithms;
};

struct route_config {
    slice domain;
    server_list servers;
};

struct advertised {
    slice host;    /* absent if there is none */
    uint16_t port; /* 0 for the listener's */
};

struct proxy_config {
    struct advertised advertise;
    network_list local_networks;
    CONFIG_LIST(struct route_config) routes;
    uint32_t udp_size;
    CONFIG_LIST(struct address) name_servers;
};

/* Paths. The files are read only by the daemon. */
struct certificate_config {
    slice certificate;
    slice key;
};

struct tls_config {
    struct certificate_config usual; /* absent without TLS */
    CONFIG_LIST(struct certificate_config) more_certificates;
    slice ca_file; /* absent for the system's */
    bool verify_servers;
};

struct websocket_config {
    CONFIG_LIST(slice) origins; /* empty for any */
};

struct bans_config {
    bool enabled;
    network_list allow;
    network_list deny;
};

enum { REDIS_TEXT_SIZE = 256, SENTINELS_MAX = 8 };

/* C strings, which may be empty. They are inside the struct, so that a thread can have a copy. */
struct redis_url {
    char user[REDIS_TEXT_SIZE];
    char password[REDIS_TEXT_SIZE];
    char host[REDIS_TEXT_SIZE]; /* IPv6 without brackets; with Sentinels, the primary's name */
    uint16_t port;
    uint16_t database;
};

/* Zeroed on a single node. */
struct cluster_config {
    struct redis_url redis;
    struct redis_url sentinels[SENTINELS_MAX];
    size_t sentinel_count;
};

struct nonce_config {
    uint32_t lifetime;
    uint32_t replay_entries;
    bool bind_address;
};

struct registrar_config {
    uint32_t min_expires;
    uint32_t max_expires;
    uint32_t max_contacts;
    uint32_t nat_keepalive;
    bool allow_cseq_reset;
    bool replaces_when_full;
    bool raises_expires; /* to `min_expires`, where the PBX has done so; no key sets it */
};

/* A limit of 0 is none. */
struct calls_config {
    uint32_t max_per_account;
    uint32_t max_per_minute;
    uint32_t max_duration;
    uint32_t history_days; /* 0 keeps no records */
    CONFIG_LIST(const slice) emergency;
};

struct limits_config {
    uint32_t message_size;
    uint32_t connections;
    uint32_t idle_timeout;
    uint32_t message_timeout;
    uint32_t transaction_memory;
    uint32_t dialog_memory;
};

struct log_config {
    enum log_level level;
    bool is_json;
};

struct http_config {
    struct address listen; /* its port is 0 if HTTP is off */
    CONFIG_LIST(slice) hosts;
    slice token; /* a secret; may be absent */
};

struct config {
    slice state_dir;
    CONFIG_LIST(struct endpoint) listen;
    CONFIG_LIST(struct realm) realms;
    CONFIG_LIST(struct client_rule) clients;
    struct pbx_config pbx;
    struct proxy_config proxy;
    struct tls_config tls;
    struct websocket_config websocket;
    struct bans_config bans;
    struct cluster_config cluster;
    struct nonce_config nonce;
    struct registrar_config registrar;
    struct calls_config calls;
    struct limits_config limits;
    struct log_config log;
    struct http_config http;
    struct config_block *memory; /* owns everything above */
};

/* Returns NULL with an error that starts `FILE:LINE: key:` where those are known. */
struct config *configuration_load(const char *path, struct error *error);
/* The same for text in memory. `path` is for errors and relative paths. */
struct config *configuration_parse(const char *text, const char *path, struct error *error);
void configuration_free(struct config *config);

/* Fails, naming the keys, if the two differ in one that needs a restart. */
bool config_can_replace(const struct config *old, const struct config *new, struct error *error);

static inline bool config_is_cluster(const struct config *config)
{
    return config->cluster.redis.port != 0;
}

bool config_has_listener(const struct config *config, const struct endpoint *endpoint);

/* Each returns NULL if there is none. */
const struct realm *realm_by_name(const struct config *config, slice name);
const struct realm *realm_by_domain(const struct config *config, slice host);

/* The realm's own or else the common one, which has no servers if there is none. Accepts NULL. */
const struct pbx_config *realm_pbx(const struct config *config, const struct realm *realm);
const char *register_mode_name(enum register_mode mode);

/* The domain that its accounts' addresses are written with. */
slice realm_domain(const struct realm *realm);

bool realm_has_domain(const struct realm *realm, slice host);

/* Whether the host of a URI is one that we listen on or advertise, or that `flow` came to. */
bool config_has_address(const struct config *config, const struct flow *flow, slice host);

/* Whether what is sent to this address and port would come back to us. `flow` may be NULL. */
bool config_listens_at(const struct config *config, const struct flow *flow,
                       const struct address *address);

#endif
