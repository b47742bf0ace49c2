/* Times as an administrator types them. */
#ifndef CTL_TIME_OPTION_H
#define CTL_TIME_OPTION_H

#include <stdint.h>

#include "base/error.h"

/*
 * A local date with or without a time, such a time in UTC with a Z, or a span before now. A date
 * alone is the start of that day or, if `is_end`, of the next. The Unix time is never 0.
 */
bool time_parse(const char *text, bool is_end, uint32_t *seconds, struct error *error);

bool time_check(const char *text, struct error *error);

#endif
