/* The accounts that one import has met. The database cannot tell these from older ones. */
#ifndef CTL_IMPORT_SEEN_NAMES_H
#define CTL_IMPORT_SEEN_NAMES_H

#include "base/table.h"
#include "config/config.h"

struct seen_names {
    struct table table;
};

bool seen_names_init(struct seen_names *seen);
/* Also for a zeroed one. */
void seen_names_release(struct seen_names *seen);

/* Copies the name and borrows the realm. If it was met before, the error gives that line. */
bool seen_names_add(struct seen_names *seen, const struct realm *realm, slice name, size_t line,
                    struct error *error);

bool seen_names_has(const struct seen_names *seen, const struct realm *realm, slice name);

/* Stops at the first visit that fails. */
typedef bool seen_visitor(void *context, const struct realm *realm, slice name,
                          struct error *error);
bool seen_names_visit(const struct seen_names *seen, seen_visitor *visit, void *context,
                      struct error *error);

#endif
