/* Whom `why`, `trace` or `unban` is about: an IP address, or a user in a realm. */
#ifndef MONITOR_FILTER_H
#define MONITOR_FILTER_H

#include "base/address.h"
#include "base/verdict.h"

struct filter {
    bool is_address;
    struct address address;
    struct verdict_text realm; /* empty for any */
    struct verdict_text user;
};

/* Loosely, so that near misses are found: ignoring case, and any `@domain`. */
bool filter_matches_user(const struct filter *filter, slice user);
/* A request that was refused before it had a realm could have been meant for any. */
bool filter_matches_realm(const struct filter *filter, slice realm);

#endif
