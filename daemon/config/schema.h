/*
 * Reading libconfig settings into structs by tables of keys. What is kept belongs to the
 * configuration, and goes with configuration_free(). Private to config/.
 */
#ifndef CONFIG_SCHEMA_H
#define CONFIG_SCHEMA_H

#include <libconfig.h>

#include "config/config.h"

struct loader {
    struct config *config;
    const char *path;
    slice text;
    struct error *error;
};

struct key;

/* Checks one setting and stores it at `field`. On failure it has called report(). */
typedef bool key_reader(struct loader *loader, const config_setting_t *setting,
                        const struct key *key, void *field);

struct key {
    const char *name; /* NULL ends a table */
    key_reader *read;
    size_t offset;
    uint32_t min; /* of a number, of a text's length or of a list's */
    uint32_t max;
    bool required;
    const struct key *members; /* of a group */
    const char *words[2];      /* for false and for true */
};

/* Starts a row for the key that has the same name as its field. */
#define IN(type, member) .name = #member, .offset = offsetof(struct type, member)

key_reader read_bool;
key_reader read_either; /* one of two words, into a bool */
key_reader read_number; /* into a uint32_t */
key_reader read_text;   /* into a slice; it must be printable UTF-8 */
key_reader read_path;   /* into a slice; relative to the config file */
key_reader read_group;

/* Reads a group's settings into `target`. An unknown or missing key is an error. */
bool read_members(struct loader *loader, const config_setting_t *group, const struct key *keys,
                  void *target);

/* Lists may be in either kind of bracket, and one element may stand alone. */
bool list_length(struct loader *loader, const config_setting_t *setting, const struct key *key,
                 size_t *length);
const config_setting_t *list_element(const config_setting_t *setting, size_t index);

/* Reads each element with `read` into new memory. Returns that, or NULL. */
void *read_list(struct loader *loader, const config_setting_t *setting, const struct key *key,
                key_reader *read, size_t element_size, size_t *length);

/* Checks the list's length and returns zeroed room for its elements, or NULL. */
void *list_allocate(struct loader *loader, const config_setting_t *setting, const struct key *key,
                    size_t element_size, size_t *length);

/* Borrowed from libconfig: see keep_text(). */
bool setting_text(struct loader *loader, const config_setting_t *setting, slice *text);

/* Zeroed memory that lives as long as the configuration, or NULL with the error set. */
void *keep_memory(struct loader *loader, size_t size);
/* A copy of `text` in such memory, with a NUL. */
bool keep_text(struct loader *loader, slice text, slice *kept);

/* One line of the file, counting from 1. */
slice line_of(slice text, int number);

/* Sets the error to `FILE:LINE: key: message`. */
void report(struct loader *loader, const config_setting_t *setting, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
#define reject(...) (report(__VA_ARGS__), false)

/* keys.c */
bool read_configuration(struct loader *loader, const config_setting_t *root);
key_reader read_endpoint;

/* realm_keys.c */
key_reader read_realms;
key_reader read_client_rules;
key_reader read_domain; /* into a slice; it must not be a realm's yet */

/* http_keys.c */
key_reader read_http;

/* cluster_keys.c */
extern const struct key CLUSTER_KEYS[];

/* tls_keys.c */
extern const struct key TLS_KEYS[];
extern const struct key WEBSOCKET_KEYS[];
bool check_tls(struct loader *loader, const config_setting_t *root);

/* routing_keys.c */
key_reader read_networks; /* into a network_list */
key_reader read_pbx;
/* clang-format off */
#define PBX_DEFAULTS {.timeout = 4, .probe_interval = 10, .max_pending = 128}
/* clang-format on */
extern const struct key PROXY_KEYS[];
/* What depends on keys that may stand later in the file. */
bool check_routing(struct loader *loader, const config_setting_t *root);

#endif
