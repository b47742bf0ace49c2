/* The sections of Asterisk's configuration, in bounded memory that is wiped. */
#ifndef CTL_IMPORT_ASTERISK_CONFIG_H
#define CTL_IMPORT_ASTERISK_CONFIG_H

#include "base/table.h"
#include "ctl/import/format.h"

/* The keys that bear on accounts. All others are dropped as they are read. */
enum asterisk_key {
    KEY_ACL,
    KEY_AORS,
    KEY_AUTH,
    KEY_AUTH_TYPE,
    KEY_CONTACT,
    KEY_DEFAULT_AUTH_ALGORITHMS_UAS,
    KEY_DEFAULT_REALM,
    KEY_DENY,
    KEY_HOST,
    KEY_MD5_CRED,
    KEY_MD5SECRET,
    KEY_OUTBOUND_AUTH,
    KEY_PASSWORD,
    KEY_PASSWORD_DIGEST,
    KEY_PERMIT,
    KEY_REALM,
    KEY_SECRET,
    KEY_SUPPORTED_ALGORITHMS_UAS,
    KEY_TYPE,
    KEY_USERNAME,
    KEY_COUNT
};

struct asterisk_setting {
    struct asterisk_setting *next;
    enum asterisk_key key;
    slice value; /* a NUL follows it */
    struct place place;
};

struct asterisk_section {
    struct table_link link;
    struct asterisk_section *next;     /* in the order of reading */
    struct asterisk_section *namesake; /* the next with this name, in any letter case */
    struct place place;
    slice name;
    struct asterisk_setting *settings; /* in the order of reading, inherited ones included */
    bool is_template;

    /* For the caller's notes on an auth section. */
    bool is_trunks;
    struct asterisk_setting *endpoints;
};

/* It owns all that its sections point to. */
struct asterisk_config {
    struct asterisk_section *sections;
    struct asterisk_section **end; /* of that list */
    struct table names;
    struct writer memory;
    bool is_incomplete; /* a directive that may hide settings was skipped */
};

/* Release `config`, which wipes it, even if this fails. */
bool asterisk_config_init(struct asterisk_config *config, struct error *error);
void asterisk_config_release(struct asterisk_config *config);

/* Copies a text into the config, with a NUL after it. */
bool asterisk_config_keep(struct asterisk_config *config, slice text, slice *kept,
                          struct error *error);

/* A new last section, or NULL. It borrows the name of the file. */
struct asterisk_section *asterisk_config_add(struct asterisk_config *config, slice name,
                                             struct place place, struct error *error);

/* KEY=VALUE, or KEY+=VALUE if it `extends`. The value has no space at its end, and is copied. */
bool asterisk_config_set(struct asterisk_config *config, struct asterisk_section *section,
                         slice key_name, slice value, bool extends, struct place place,
                         struct error *error);

/* The first section or template with this name in any letter case, or NULL. */
struct asterisk_section *asterisk_config_find(const struct asterisk_config *config, slice name);

/* Adds to the end of a list of bounded length. The text of its value is not copied. */
bool asterisk_config_append(struct asterisk_config *config, struct asterisk_setting **list,
                            struct asterisk_setting setting, struct error *error);

/* The last value of the key, or an absent one. */
slice asterisk_value(const struct asterisk_section *section, enum asterisk_key key);

/* No template has a type. */
bool asterisk_has_type(const struct asterisk_section *section, slice type);

/* The last value of the key, unless that is empty. */
slice asterisk_value_or(const struct asterisk_section *section, enum asterisk_key key,
                        slice fallback);

/* Consumes one name of a list. Section names may have spaces, so only commas part them. */
bool asterisk_next_name(slice *rest, slice *name);

/* Searches `from` and its later namesakes. Unlike templates, objects differ by letter case. */
struct asterisk_section *asterisk_object_among(struct asterisk_section *from, slice name,
                                               slice type);

#endif
