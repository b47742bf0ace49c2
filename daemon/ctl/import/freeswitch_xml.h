/* FreeSWITCH's configuration as one stream of elements, after its preprocessor. Nothing is run. */
#ifndef CTL_IMPORT_FREESWITCH_XML_H
#define CTL_IMPORT_FREESWITCH_XML_H

#include "ctl/import/format.h"

enum { ELEMENT_DEPTH_MAX = 64 };

/* All of it lasts only for the visit. */
struct element {
    struct place place;
    size_t depth; /* its ancestors, across files; below ELEMENT_DEPTH_MAX */
    const char *name;
    const char **attributes;
};

/* Returns false to fail the walk, and sets the error without a place. */
typedef bool element_visitor(const struct element *element, void *context, struct error *error);

/*
 * Visits each start tag, except <include> and the sections other than the directory. A directive
 * that may hide users goes to import_reject().
 */
bool freeswitch_xml_read(const struct import_source *source, element_visitor *visit, void *context,
                         struct error *error);

/* Absent if there is none. */
slice element_attribute(const struct element *element, const char *name);

/* A $${variable} whose value the files do not give stays in the text. */
bool has_unknown_variable(slice text);

bool freeswitch_xml_recognise(const struct import_sample *sample);

#endif
