/* The configuration, checked and immutable. docs/configuration.md explains each field. */
#ifndef CONFIG_CONFIG_H
#define CONFIG_CONFIG_H

#include "auth/algorithm.h"
#include "base/address.h"
#include "base/error.h"
#include "base/log.h"

#define DEFAULT_CONFIG_PATH "/etc/sipauthd/sipauthd.conf"

enum {
    REALM_NAME_MAX = 128,
    LISTENERS_MAX = 32,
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

/* Every slice in the configuration is followed by a NUL. */
struct realm {
    slice name;
    CONFIG_LIST(slice) domains; /* as the host of a URI: IPv6 has brackets */
    struct algorithm_list algorithms;
    unsigned qops;
    slice opaque;
    bool require_qop;
    bool userhash;
    bool authentication_info;
    bool nextnonce;
};

struct client_rule {
    slice user_agent; /* patterns; an absent one matches anything */
    slice branch;
    struct algorithm_list algorithms;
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
    bool allow_cseq_reset;
};

struct limits_config {
    uint32_t message_size;
    uint32_t connections;
    uint32_t idle_timeout;
    uint32_t message_timeout;
};

struct log_config {
    enum log_level level;
};

struct config {
    slice state_dir;
    CONFIG_LIST(struct endpoint) listen;
    CONFIG_LIST(struct realm) realms;
    CONFIG_LIST(struct client_rule) clients;
    struct nonce_config nonce;
    struct registrar_config registrar;
    struct limits_config limits;
    struct log_config log;
    struct config_block *memory; /* owns everything above */
};

/* Returns NULL with an error that starts `FILE:LINE: key:` where those are known. */
struct config *configuration_load(const char *path, struct error *error);
/* The same for text in memory. `path` is for errors and relative paths. */
struct config *configuration_parse(const char *text, const char *path, struct error *error);
void configuration_free(struct config *config);

/* Each returns NULL if there is none. */
const struct realm *realm_by_name(const struct config *config, slice name);
const struct realm *realm_by_domain(const struct config *config, slice host);

bool realm_has_domain(const struct realm *realm, slice host);

/* Whether the host of a URI is an address that we listen on, or the one that `flow` came to. */
bool config_has_address(const struct config *config, const struct flow *flow, slice host);

#endif
