#include "ctl/json.h"

#include <stdlib.h>

#include "ctl/output.h"
#include "text/encoding.h"

#define REPLACEMENT_CHARACTER "\xef\xbf\xbd"

/* Enough digits for any decimal that we print, and too few to show its binary rounding. */
enum { DUMP_FLAGS = JSON_ENSURE_ASCII | JSON_REAL_PRECISION(15) };

json_t *text_to_json(slice text)
{
    size_t capacity = text.len * strlen(REPLACEMENT_CHARACTER) + 1;
    struct writer valid = {.data = malloc(capacity), .capacity = capacity};

    if (valid.data == NULL)
        return NULL;
    while (text.len > 0) {
        size_t length = utf8_char_length(text);

        write_slice(&valid, length > 0 ? slice_head(text, length) : SLICE(REPLACEMENT_CHARACTER));
        text = slice_skip(text, length > 0 ? length : 1);
    }
    json_t *string = json_stringn(valid.data, valid.len);
    free(valid.data);
    return string;
}

json_t *optional_text_to_json(slice text)
{
    return text.len > 0 ? text_to_json(text) : json_null();
}

json_t *list_to_json(slice items, char separator)
{
    json_t *array = json_array();

    while (items.len > 0) {
        if (json_array_append_new(array, text_to_json(slice_split(&items, separator))) != 0) {
            json_decref(array);
            return NULL;
        }
    }
    return array;
}

json_t *fields_to_json(const struct field *fields, size_t count)
{
    json_t *object = json_object();
    bool is_whole = true;

    for (size_t i = 0; i < count; i++) {
        if (json_object_set_new(object, fields[i].name, fields[i].value) != 0)
            is_whole = false;
    }
    if (is_whole)
        return object;
    json_decref(object);
    return NULL;
}

static bool print_between(const char *before, json_t *value, const char *after, struct error *error)
{
    char *text = json_dumps(value, DUMP_FLAGS);

    json_decref(value);
    if (text == NULL)
        return fail(error, "out of memory");
    printf("%s%s%s", before, text, after);
    free(text);
    return output_check(error);
}

bool print_json(json_t *value, struct error *error)
{
    return print_between("", value, "\n", error);
}

bool print_json_element(json_t *value, size_t index, struct error *error)
{
    return print_between(index == 0 ? "[\n  " : ",\n  ", value, "", error);
}

void print_json_array_end(size_t count)
{
    puts(count == 0 ? "[]" : "\n]");
}
