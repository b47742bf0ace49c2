/* From argv to a checked call. */
#ifndef CTL_ARGUMENTS_H
#define CTL_ARGUMENTS_H

#include "ctl/command.h"

/*
 * Fills in all that it can even when it fails, so that --help works on a wrong call. An error does
 * not repeat a surplus operand or an unknown option's value, since either may be a password.
 */
bool call_parse(struct call *call, char *const *arguments, struct error *error);

bool call_has(const struct call *call, enum option_id id);

/* NULL if the option was not given. */
const char *call_value(const struct call *call, enum option_id id);

/* Each value of an option that repeats, and then NULL. Start `position` at 0. */
const char *call_next_value(const struct call *call, enum option_id id, size_t *position);

#endif
