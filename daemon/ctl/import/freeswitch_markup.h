/* From the lenient XML that FreeSWITCH reads, by way of expat, to elements. */
#ifndef CTL_IMPORT_FREESWITCH_MARKUP_H
#define CTL_IMPORT_FREESWITCH_MARKUP_H

#include <expat.h>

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

/* Absent if there is none. */
slice element_attribute(const struct element *element, const char *name);

/* What the files of one reading share. */
struct element_walk {
    element_visitor *visit;
    void *context;
    size_t depth;
};

enum markup_state {
    IN_TEXT,
    IN_TAG,
    IN_VALUE,
    IN_APOSTROPHES,
    IN_COMMENT,
    IN_INSTRUCTION,
    IN_CDATA
};

enum { MARKUP_BATCH_SIZE = 16384 };

/* One file's XML. Set the first three, and zero the rest. It holds secrets: wipe it afterwards. */
struct markup {
    struct element_walk *walk;
    const struct place *place; /* of the line that is being fed */
    struct error *error;       /* gets its place */
    XML_Parser parser;         /* NULL until markup_open(); all text is dropped without it */
    bool has_failed;           /* in a handler, which has set the error */
    enum markup_state state;
    size_t state_line;
    size_t tag_size;
    size_t open_count;
    size_t foreign_count; /* how many of the open elements are, or are in, another section */
    struct writer batch;
    char batch_space[MARKUP_BATCH_SIZE];
};

bool markup_open(struct markup *markup);
/* Takes a line, or a part of one. */
bool markup_feed(struct markup *markup, slice text);
bool markup_break_line(struct markup *markup);
/* Visits the elements that have been fed so far. */
bool markup_flush(struct markup *markup);
/* Fails if the text was cut short. */
bool markup_finish(struct markup *markup);
void markup_close(struct markup *markup);

#endif
