/* From a password to the A3 that an ordinary phone takes in its place. */
#ifndef CTL_DERIVE_H
#define CTL_DERIVE_H

#include "ctl/command.h"

bool derive_check(const struct call *call, struct error *error);
bool derive_is_standalone(const struct call *call);
bool derive_show(const struct call *call, const struct config *config, struct error *error);

#endif
