/*
 * JSON on standard output, in ASCII. A function that makes a value returns a new reference, or NULL
 * if memory runs out. One that prints a value releases it, and fails on NULL.
 */
#ifndef CTL_JSON_H
#define CTL_JSON_H

#include <jansson.h>

#include "base/error.h"
#include "text/slice.h"

/* Bytes that are not UTF-8 become U+FFFD. */
json_t *text_to_json(slice text);
/* The same, but null for an empty text. */
json_t *optional_text_to_json(slice text);
/* An array of the items that are parted by `separator`. */
json_t *list_to_json(slice items, char separator);

struct field {
    const char *name;
    json_t *value;
};

/* An object, which takes over every value. */
json_t *fields_to_json(const struct field *fields, size_t count);

bool print_json(json_t *value, struct error *error);

/* An array, one element at a time. `index` and `count` are the number printed so far. */
bool print_json_element(json_t *value, size_t index, struct error *error);
void print_json_array_end(size_t count);

#endif
