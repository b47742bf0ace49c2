/* From the bytes of a file to libconfig's tree, with errors for what editors do to files. */
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "config/schema.h"

enum { FILE_SIZE_MAX = 1024 * 1024 };

static const char *syntax_hint(slice line)
{
    for (size_t i = 0; i < line.len; i++) {
        if ((unsigned char)line.ptr[i] >= 0x80)
            return "; this line is not plain ASCII: look for curly quotes or a no-break space";
    }
    if (slice_contains(line, '\''))
        return "; text goes in double quotes";
    if (slice_matches(line, SLICE("*[*{*")))
        return "; a list of groups goes in round brackets";
    return "";
}

/* The key that a line sets, for errors that libconfig reports without one. */
static slice key_of(slice line)
{
    slice key = slice_trim(slice_head(line, slice_find(line, '=')));

    for (size_t i = 0; i < key.len; i++) {
        if (!ascii_is_alpha(key.ptr[i]) && key.ptr[i] != '_')
            return SLICE("");
    }
    return slice_contains(line, '=') ? key : SLICE("");
}

static void report_syntax(const config_t *tree, const char *text, const char *path,
                          struct error *error)
{
    bool is_included = config_error_file(tree) != NULL;
    slice line = is_included ? SLICE("") : line_of(sipauth_text(text), config_error_line(tree));
    slice key = key_of(line);

    error_set(error, "%s:%d: %.*s%s%s%s", is_included ? config_error_file(tree) : path,
              config_error_line(tree), (int)key.len, key.ptr, key.len > 0 ? ": " : "",
              config_error_text(tree), syntax_hint(line));
}

struct config *configuration_parse(const char *text, const char *path, struct error *error)
{
    struct loader loader = {calloc(1, sizeof(struct config)), path, sipauth_text(text), error};
    bool loaded = false;
    config_t tree;

    config_init(&tree);
    if (loader.config == NULL)
        error_set(error, "out of memory");
    else if (config_read_string(&tree, text) != CONFIG_TRUE)
        report_syntax(&tree, text, path, error);
    else
        loaded = read_configuration(&loader, config_root_setting(&tree));
    config_destroy(&tree);
    if (loaded)
        return loader.config;
    configuration_free(loader.config);
    return NULL;
}

/* `text` has room for FILE_SIZE_MAX + 2 bytes. */
static bool read_file(const char *path, char *text, struct error *error)
{
    FILE *file = fopen(path, "re");

    if (file == NULL)
        return fail(error, "%s: %s", path, strerror(errno));
    size_t size = fread(text, 1, FILE_SIZE_MAX + 1, file);
    int problem = ferror(file) != 0 ? errno : 0;
    fclose(file);
    if (problem != 0)
        return fail(error, "%s: %s", path, strerror(problem));
    if (size > FILE_SIZE_MAX)
        return fail(error, "%s: larger than 1 MiB", path);
    if (memchr(text, '\0', size) != NULL)
        return fail(error, "%s:1: has zero bytes, as UTF-16 does; save it as UTF-8", path);
    /* Some editors end lines with CR alone, and a comment would then take the rest of the file. */
    for (size_t i = 0; i < size; i++) {
        if (text[i] == '\r' && (i + 1 == size || text[i + 1] != '\n'))
            text[i] = '\n';
    }
    /* libconfig 1.5 refuses a last line that is a comment without a line end. */
    text[size] = '\n';
    text[size + 1] = '\0';
    return true;
}

struct config *configuration_load(const char *path, struct error *error)
{
    const slice byte_order_mark = SLICE("\xef\xbb\xbf");
    char *text = malloc(FILE_SIZE_MAX + 2);
    struct config *config = NULL;

    if (text == NULL) {
        error_set(error, "out of memory");
    } else if (read_file(path, text, error)) {
        bool marked = slice_starts_with(sipauth_text(text), byte_order_mark);

        config = configuration_parse(text + (marked ? byte_order_mark.len : 0), path, error);
    }
    free(text);
    return config;
}
