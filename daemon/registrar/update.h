/* Steps 6 and 7 of RFC 3261 section 10.3, as a function from old bindings to new ones. */
#ifndef REGISTRAR_UPDATE_H
#define REGISTRAR_UPDATE_H

#include "base/verdict.h"
#include "config/config.h"
#include "net/ports.h"
#include "store/record.h"

struct update_summary {
    unsigned added;
    unsigned refreshed;
    unsigned removed;
    bool is_outbound; /* RFC 5626 applied to a Contact */
    uint32_t longest; /* of the expiries that were granted, in seconds */
};

/*
 * Applies a REGISTER to `bindings`. Only with REASON_ACCEPTED do `replacement` and `summary` mean
 * anything. It reads the verdict's algorithm, and may set its detail. `sender` only says which
 * connections have closed.
 */
enum reason update_bindings(const struct registrar_config *config, const struct sender *sender,
                            const struct message *request, uint32_t now, slice bindings,
                            struct writer *replacement, struct update_summary *summary,
                            struct verdict *verdict);

#endif
