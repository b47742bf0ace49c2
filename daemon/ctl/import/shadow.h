/* The ageing of accounts in shadow(5), which LDAP's shadowAccount has too. */
#ifndef CTL_IMPORT_SHADOW_H
#define CTL_IMPORT_SHADOW_H

#include "text/slice.h"

struct shadow_days {
    bool is_set;
    uint32_t count;
};

/* Zeroed, it never expires. Dates count from 1970. */
struct shadow_ageing {
    struct shadow_days last_change;
    struct shadow_days max_age;
    struct shadow_days inactive;
    struct shadow_days expiry;
};

/* Empty and -1 leave it unset. False for anything else that is not a number. */
bool shadow_read_days(slice text, struct shadow_days *days);
/* Why the account cannot log in today, as static text; or NULL if it can. */
const char *shadow_why_expired(const struct shadow_ageing *ageing);

#endif
