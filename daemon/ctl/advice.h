/* Each reason for a refusal in plain words. */
#ifndef CTL_ADVICE_H
#define CTL_ADVICE_H

#include "text/slice.h"

struct advice {
    const char *cause;
    const char *next_step; /* NULL if there is nothing to do */
};

/* `reason` is a name from base/reason.c, or `unanswered`. The result is static. */
const struct advice *advice_for(slice reason);

#endif
