/* Reading the committed bindings from outside the daemon, whether or not it runs. */
#ifndef CTL_SNAPSHOT_H
#define CTL_SNAPSHOT_H

#include "config/config.h"
#include "store/account.h"
#include "store/record.h"

/* The arguments last only for the call. It returns false to fail the walk, and sets the error. */
typedef bool binding_visitor(const struct account *owner, const struct aor *aor,
                             const struct binding *binding, void *context, struct error *error);

/* Visits each binding that is valid at `now`, in order of realm and user. */
bool snapshot_bindings(const struct config *config, uint32_t now, binding_visitor *visit,
                       void *context, struct error *error);

#endif
