/* The words that --assume takes. */
#ifndef CTL_IMPORT_HINTS_H
#define CTL_IMPORT_HINTS_H

#include "ctl/command.h"
#include "ctl/import/format.h"

/* `hints` must be zeroed. Fails for an unknown word, and for two that settle the same thing. */
bool hints_read(const struct call *call, struct import_hints *hints, struct error *error);

#endif
