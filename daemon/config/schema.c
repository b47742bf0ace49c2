#include "config/schema.h"

#include <limits.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/suggest.h"
#include "sip/scan.h"
#include "text/encoding.h"

enum { KEY_DEPTH_MAX = 8 };

struct config_block {
    struct config_block *next;
    size_t size;
    max_align_t data[];
};

void *keep_memory(struct loader *loader, size_t size)
{
    struct config_block *block = calloc(1, sizeof(*block) + size);

    if (block == NULL) {
        error_set(loader->error, "out of memory");
        return NULL;
    }
    block->size = size;
    block->next = loader->config->memory;
    loader->config->memory = block;
    return block->data;
}

void configuration_free(struct config *config)
{
    while (config != NULL && config->memory != NULL) {
        struct config_block *block = config->memory;

        config->memory = block->next;
        explicit_bzero(block->data, block->size); /* for http.token */
        free(block);
    }
    free(config);
}

bool keep_text(struct loader *loader, slice text, slice *kept)
{
    char *copy = keep_memory(loader, text.len + 1);

    if (copy == NULL)
        return false;
    memcpy(copy, text.ptr, text.len);
    *kept = (slice){copy, text.len};
    return true;
}

/* Such as `realms.algorithms: `. The line number tells list elements apart. */
static void write_key_path(struct writer *out, const config_setting_t *setting)
{
    const char *names[KEY_DEPTH_MAX];
    size_t depth = 0;

    for (; setting != NULL && depth < KEY_DEPTH_MAX; setting = config_setting_parent(setting)) {
        if (config_setting_name(setting) != NULL)
            names[depth++] = config_setting_name(setting);
    }
    while (depth > 0) {
        write_string(out, names[--depth]);
        write_string(out, depth > 0 ? "." : ": ");
    }
}

void report(struct loader *loader, const config_setting_t *setting, const char *format, ...)
{
    const char *file = config_setting_source_file(setting);
    unsigned line = config_setting_source_line(setting);
    char message[512];
    char key[256];
    struct writer key_path = WRITER_ON(key);
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof(message), format, arguments);
    va_end(arguments);
    write_key_path(&key_path, setting);
    error_set(loader->error, "%s:%u: %.*s%s", file != NULL ? file : loader->path,
              line > 0 ? line : 1, (int)key_path.len, key, message);
}

bool read_bool(struct loader *loader, const config_setting_t *setting, const struct key *key,
               void *field)
{
    (void)key;
    if (config_setting_type(setting) != CONFIG_TYPE_BOOL)
        return reject(loader, setting, "must be true or false, without quotes");
    *(bool *)field = config_setting_get_bool(setting) != 0;
    return true;
}

slice line_of(slice text, int number)
{
    slice line = SLICE("");

    while (number-- > 0)
        line = slice_split(&text, '\n');
    return line;
}

/* libconfig 1.5 keeps the low 32 bits of a larger number and says nothing, so look at the text. */
static bool has_wrapped(const struct loader *loader, const config_setting_t *setting)
{
    slice line = line_of(loader->text, (int)config_setting_source_line(setting));
    slice name = sipauth_text(config_setting_name(setting));
    const char *found = memmem(line.ptr, line.len, name.ptr, name.len);
    uint64_t written;

    if (found == NULL || config_setting_source_file(setting) != NULL)
        return false;
    slice rest = slice_between(found + name.len, line.ptr + line.len);
    return (scan_separator(&rest, '=') || scan_separator(&rest, ':')) &&
           slice_to_number(scan_run(&rest, SIP_CHAR_TOKEN), &written) && written > INT32_MAX;
}

bool read_number(struct loader *loader, const config_setting_t *setting, const struct key *key,
                 void *field)
{
    int type = config_setting_type(setting);
    long long number = config_setting_get_int64(setting);

    if ((type != CONFIG_TYPE_INT && type != CONFIG_TYPE_INT64) || number < key->min ||
        number > key->max || has_wrapped(loader, setting))
        return reject(loader, setting, "must be a whole number from %u to %u", key->min, key->max);
    *(uint32_t *)field = (uint32_t)number;
    return true;
}

bool setting_text(struct loader *loader, const config_setting_t *setting, slice *text)
{
    if (config_setting_type(setting) != CONFIG_TYPE_STRING)
        return reject(loader, setting, "must be text in double quotes");
    *text = sipauth_text(config_setting_get_string(setting));
    if (!utf8_is_printable(*text))
        return reject(loader, setting, "must be UTF-8, without control characters");
    return true;
}

bool read_either(struct loader *loader, const config_setting_t *setting, const struct key *key,
                 void *field)
{
    slice word;

    if (!setting_text(loader, setting, &word))
        return false;
    *(bool *)field = slice_equal_nocase(word, sipauth_text(key->words[1]));
    if (!*(bool *)field && !slice_equal_nocase(word, sipauth_text(key->words[0])))
        return reject(loader, setting, "must be \"%s\" or \"%s\"", key->words[0], key->words[1]);
    return true;
}

bool read_text(struct loader *loader, const config_setting_t *setting, const struct key *key,
               void *field)
{
    slice text;

    if (!setting_text(loader, setting, &text))
        return false;
    if (text.len < key->min || text.len > key->max)
        return reject(loader, setting, "must have %u to %u bytes", key->min, key->max);
    return keep_text(loader, text, field);
}

bool read_path(struct loader *loader, const config_setting_t *setting, const struct key *key,
               void *field)
{
    const char *last_slash = strrchr(loader->path, '/');
    char space[PATH_MAX];
    struct writer joined = WRITER_ON(space);
    slice path;

    if (!read_text(loader, setting, key, &path))
        return false;
    if (path.ptr[0] != '/' && last_slash != NULL)
        write_slice(&joined, slice_between(loader->path, last_slash + 1));
    write_slice(&joined, path);
    if (joined.overflowed)
        return reject(loader, setting, "the path is too long");
    return keep_text(loader, writer_text(&joined), field);
}

static bool read_member(struct loader *loader, const config_setting_t *setting,
                        const struct key *keys, void *target)
{
    struct suggestion nearest = {.typed = config_setting_name(setting)};

    for (const struct key *key = keys; key->name != NULL; key++) {
        if (strcmp(key->name, nearest.typed) == 0)
            return key->read(loader, setting, key, (char *)target + key->offset);
        suggestion_offer(&nearest, key->name);
    }
    return reject(loader, setting, "unknown key; did you mean %s?", nearest.best);
}

bool read_members(struct loader *loader, const config_setting_t *group, const struct key *keys,
                  void *target)
{
    if (!config_setting_is_group(group))
        return reject(loader, group, "must be a group: { key = value; }");
    for (unsigned i = 0; i < (unsigned)config_setting_length(group); i++) {
        if (!read_member(loader, config_setting_get_elem(group, i), keys, target))
            return false;
    }
    for (const struct key *key = keys; key->name != NULL; key++) {
        if (key->required && config_setting_get_member(group, key->name) == NULL)
            return reject(loader, group, "%s is missing", key->name);
    }
    return true;
}

bool read_group(struct loader *loader, const config_setting_t *setting, const struct key *key,
                void *field)
{
    return read_members(loader, setting, key->members, field);
}

static bool is_list(const config_setting_t *setting)
{
    return config_setting_is_list(setting) || config_setting_is_array(setting);
}

bool list_length(struct loader *loader, const config_setting_t *setting, const struct key *key,
                 size_t *length)
{
    *length = is_list(setting) ? (size_t)config_setting_length(setting) : 1;
    if (*length < key->min || *length > key->max)
        return reject(loader, setting, "must have %u to %u entries", key->min, key->max);
    return true;
}

const config_setting_t *list_element(const config_setting_t *setting, size_t index)
{
    return is_list(setting) ? config_setting_get_elem(setting, (unsigned)index) : setting;
}

void *list_allocate(struct loader *loader, const config_setting_t *setting, const struct key *key,
                    size_t element_size, size_t *length)
{
    return list_length(loader, setting, key, length) ? keep_memory(loader, *length * element_size)
                                                     : NULL;
}

void *read_list(struct loader *loader, const config_setting_t *setting, const struct key *key,
                key_reader *read, size_t element_size, size_t *length)
{
    char *items = list_allocate(loader, setting, key, element_size, length);

    for (size_t i = 0; items != NULL && i < *length; i++) {
        if (!read(loader, list_element(setting, i), key, items + i * element_size))
            return NULL;
    }
    return items;
}
