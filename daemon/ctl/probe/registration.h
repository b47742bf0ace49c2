/* Adding one binding of our own, and removing it (RFC 3261 section 10.2). */
#ifndef CTL_PROBE_REGISTRATION_H
#define CTL_PROBE_REGISTRATION_H

#include "ctl/probe/link.h"
#include "ctl/probe/report.h"

struct probe_plan {
    slice user; /* not escaped */
    slice domain;
    struct target server;
    uint64_t timeout; /* in ms, for each request */
    struct sipauth_login login;
};

/* Fails unless the binding was added and removed, and no proof was false. */
bool registration_probe(const struct probe_plan *plan, struct report *report, struct error *error);

#endif
