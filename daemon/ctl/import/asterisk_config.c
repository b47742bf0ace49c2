#include "ctl/import/asterisk_config.h"

#include <openssl/crypto.h>
#include <stdalign.h>

#include "base/container.h"
#include "base/pages.h"
#include "ctl/import/asterisk_line.h"

enum {
    MEMORY_MIB = 128,
    NAMESAKES_MAX = 32,
    SETTINGS_MAX = 256, /* kept for one section */
    /* A template's values are gone through again for each section that inherits them. */
    VALUE_MAX = 4096,
    LISTED_SECTIONS_MAX = 64,
};

static const slice KEY_NAMES[KEY_COUNT] = {
    [KEY_ACL] = SLICE_INIT("acl"),
    [KEY_AORS] = SLICE_INIT("aors"),
    [KEY_AUTH] = SLICE_INIT("auth"),
    [KEY_AUTH_TYPE] = SLICE_INIT("auth_type"),
    [KEY_CONTACT] = SLICE_INIT("contact"),
    [KEY_DEFAULT_AUTH_ALGORITHMS_UAS] = SLICE_INIT("default_auth_algorithms_uas"),
    [KEY_DEFAULT_REALM] = SLICE_INIT("default_realm"),
    [KEY_DENY] = SLICE_INIT("deny"),
    [KEY_HOST] = SLICE_INIT("host"),
    [KEY_MD5_CRED] = SLICE_INIT("md5_cred"),
    [KEY_MD5SECRET] = SLICE_INIT("md5secret"),
    [KEY_OUTBOUND_AUTH] = SLICE_INIT("outbound_auth"),
    [KEY_PASSWORD] = SLICE_INIT("password"),
    [KEY_PASSWORD_DIGEST] = SLICE_INIT("password_digest"),
    [KEY_PERMIT] = SLICE_INIT("permit"),
    [KEY_REALM] = SLICE_INIT("realm"),
    [KEY_SECRET] = SLICE_INIT("secret"),
    [KEY_SUPPORTED_ALGORITHMS_UAS] = SLICE_INIT("supported_algorithms_uas"),
    [KEY_TYPE] = SLICE_INIT("type"),
    [KEY_USERNAME] = SLICE_INIT("username"),
};

bool asterisk_config_init(struct asterisk_config *config, struct error *error)
{
    const size_t capacity = (size_t)MEMORY_MIB << 20;
    /* Only the pages that are used cost memory, and no secret is ever moved. */
    void *memory = pages_new(capacity);

    *config = (struct asterisk_config){.end = &config->sections,
                                       .memory = {memory, .capacity = capacity}};
    return (config->memory.data != NULL && table_init(&config->names)) ||
           fail(error, "out of memory");
}

void asterisk_config_release(struct asterisk_config *config)
{
    table_release(&config->names);
    if (config->memory.data == NULL)
        return;
    OPENSSL_cleanse(config->memory.data, config->memory.len);
    pages_free(config->memory.data, config->memory.capacity);
}

static void *allocate(struct asterisk_config *config, size_t size, struct error *error)
{
    void *space = writer_claim(&config->memory, size + (0 - size) % alignof(void *));

    if (space == NULL)
        error_set(error, "the sections need more than %d MiB; import them in parts", MEMORY_MIB);
    return space;
}

/* Copies two texts into one, with a NUL after it. */
static bool keep(struct asterisk_config *config, slice head, slice tail, slice *kept,
                 struct error *error)
{
    size_t length = head.len + tail.len;
    struct writer copy = {.data = allocate(config, length + 1, error), .capacity = length};

    if (copy.data == NULL)
        return false;
    write_slice(&copy, head);
    write_slice(&copy, tail);
    *kept = writer_text(&copy);
    return true;
}

bool asterisk_config_keep(struct asterisk_config *config, slice text, slice *kept,
                          struct error *error)
{
    return keep(config, text, SLICE(""), kept, error);
}

bool asterisk_config_append(struct asterisk_config *config, struct asterisk_setting **list,
                            struct asterisk_setting setting, struct error *error)
{
    setting.next = NULL;
    for (size_t count = 1; *list != NULL; list = &(*list)->next) {
        if (++count > SETTINGS_MAX)
            return fail(error, "one section has more than %d settings or endpoints", SETTINGS_MAX);
    }
    *list = allocate(config, sizeof(**list), error);
    if (*list != NULL)
        **list = setting;
    return *list != NULL;
}

static struct asterisk_setting *last_setting(const struct asterisk_section *section,
                                             enum asterisk_key key)
{
    struct asterisk_setting *last = NULL;

    for (struct asterisk_setting *each = section->settings; each != NULL; each = each->next)
        last = each->key == key ? each : last;
    return last;
}

slice asterisk_value(const struct asterisk_section *section, enum asterisk_key key)
{
    const struct asterisk_setting *setting = last_setting(section, key);

    return setting != NULL ? setting->value : SLICE_ABSENT;
}

bool asterisk_has_type(const struct asterisk_section *section, slice type)
{
    return !section->is_template && slice_equal_nocase(asterisk_value(section, KEY_TYPE), type);
}

struct asterisk_section *asterisk_config_find(const struct asterisk_config *config, slice name)
{
    uint32_t hash = table_hash_name(SLICE(""), name);
    struct table_link *link = NULL;

    while ((link = table_find(&config->names, hash, link)) != NULL) {
        struct asterisk_section *section = CONTAINER_OF(link, struct asterisk_section, link);

        if (slice_equal_nocase(section->name, name))
            return section;
    }
    return NULL;
}

struct asterisk_section *asterisk_config_add(struct asterisk_config *config, slice name,
                                             struct place place, struct error *error)
{
    struct asterisk_section *last = asterisk_config_find(config, name);
    struct asterisk_section *section = allocate(config, sizeof(*section), error);

    if (section == NULL || !asterisk_config_keep(config, name, &section->name, error))
        return NULL;
    for (size_t count = 2; last != NULL && last->namesake != NULL; last = last->namesake) {
        if (++count > NAMESAKES_MAX) {
            error_set(error, "more than %d sections have this name", NAMESAKES_MAX);
            return NULL;
        }
    }
    if (last != NULL)
        last->namesake = section;
    else
        table_insert(&config->names, &section->link, table_hash_name(SLICE(""), name));
    section->place = place;
    *config->end = section;
    config->end = &section->next;
    return section;
}

static bool check_value(enum asterisk_key key, slice value, struct error *error)
{
    bool lists_sections =
        key == KEY_ACL || key == KEY_AORS || key == KEY_AUTH || key == KEY_OUTBOUND_AUTH;

    if (value.len > VALUE_MAX)
        return fail(error, "the value is longer than %d bytes", VALUE_MAX);
    for (size_t count = 1; lists_sections && value.len > 0; count++) {
        if (count > LISTED_SECTIONS_MAX)
            return fail(error, "the value lists more than %d sections", LISTED_SECTIONS_MAX);
        slice_split(&value, ',');
    }
    return true;
}

bool asterisk_config_set(struct asterisk_config *config, struct asterisk_section *section,
                         slice key_name, slice value, bool extends, struct place place,
                         struct error *error)
{
    enum asterisk_key key = 0;

    while (key < KEY_COUNT && !slice_equal_nocase(key_name, KEY_NAMES[key]))
        key++;
    if (key == KEY_COUNT)
        return true;
    struct asterisk_setting *earlier = extends ? last_setting(section, key) : NULL;
    if (earlier != NULL && earlier->value.len > 0)
        return keep(config, earlier->value, value, &earlier->value, error) &&
               check_value(key, earlier->value, error);
    return asterisk_config_keep(config, asterisk_trim(value), &value, error) &&
           check_value(key, value, error) &&
           asterisk_config_append(config, &section->settings,
                                  (struct asterisk_setting){NULL, key, value, place}, error);
}

slice asterisk_value_or(const struct asterisk_section *section, enum asterisk_key key,
                        slice fallback)
{
    slice value = asterisk_value(section, key);

    return value.len > 0 ? value : fallback;
}

bool asterisk_next_name(slice *rest, slice *name)
{
    for (*name = SLICE_ABSENT; name->len == 0 && rest->len > 0;)
        *name = slice_trim(slice_split(rest, ','));
    return name->len > 0;
}

struct asterisk_section *asterisk_object_among(struct asterisk_section *from, slice name,
                                               slice type)
{
    while (from != NULL && !(slice_equal(from->name, name) && asterisk_has_type(from, type)))
        from = from->namesake;
    return from;
}
