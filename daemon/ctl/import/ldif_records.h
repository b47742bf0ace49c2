/* The syntax of LDIF (RFC 2849), and the signs that a dump is not whole. */
#ifndef CTL_IMPORT_LDIF_RECORDS_H
#define CTL_IMPORT_LDIF_RECORDS_H

#include "ctl/import/format.h"

/* For a line after unfolding. Attributes that are not decoded may be longer. */
enum { LDIF_LINE_KEPT = 4096 };

/* It lasts only for the visit. */
struct ldif_attribute {
    size_t line;
    slice name;
    slice options; /* what follows the name's first semicolon */
    bool is_base64;
    const struct writer *unfolded;
};

struct ldif_visitor {
    /* An entry's first attribute is its dn. */
    void (*take_attribute)(const struct ldif_attribute *attribute, void *context);
    /* Returns false to fail the walk, and sets the error. */
    bool (*end_entry)(void *context, struct error *error);
    void *context;
};

bool ldif_records_recognise(const struct import_sample *sample);
bool ldif_records_read(const struct text_source *input, const struct ldif_visitor *visitor,
                       struct error *error);

/* In place, so only once. A URL is never fetched. */
bool ldif_attribute_decode(const struct ldif_attribute *attribute, slice *value,
                           struct error *error);

#endif
