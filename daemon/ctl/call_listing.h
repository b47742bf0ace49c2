/* Calls on standard output, one at a time, so that there may be any number of them. */
#ifndef CTL_CALL_LISTING_H
#define CTL_CALL_LISTING_H

#include "ctl/json.h"

struct call_listing {
    enum { STYLE_TEXT, STYLE_JSON, STYLE_CSV } style;
    bool is_history;
    size_t count; /* printed so far */
};

/* `call` has the fields that the manual gives for --json. It is released, and NULL fails. */
bool call_listing_add(struct call_listing *listing, json_t *call, struct error *error);
void call_listing_end(const struct call_listing *listing);

#endif
