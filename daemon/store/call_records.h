/* The record of a call that has ended, and reading such records from outside the daemon. */
#ifndef STORE_CALL_RECORDS_H
#define STORE_CALL_RECORDS_H

#include "config/config.h"

enum { CALL_TEXT_MAX = 256, CALL_RECORDS_MAX = 1000000 };

/* Its texts are borrowed. Each is stored cut to CALL_TEXT_MAX bytes, and may hold any byte. */
struct call_record {
    slice realm, account;               /* who placed it; empty if the PBX or a route did */
    slice callee_realm, callee_account; /* whose phone was called; may be empty */
    slice caller, callee, source, call_id;
    uint32_t start, answer, end; /* Unix time; `answer` is 0 if there was none */
    unsigned status;
    slice ended_by; /* one short word */
};

struct call_filter {
    slice realm, account;  /* of either party; each may be empty, for all */
    uint32_t since, until; /* start >= since and start < until; 0 for no bound */
};

/*
 * Blocks, and works whether or not the daemon runs. Visits, in the order written, the records that
 * match and ended within calls.history_days. A record lasts for the visit, which holds no lock.
 * Stops and fails when a visit does.
 */
bool call_records_read(const struct config *config, const struct call_filter *filter,
                       bool (*visit)(const struct call_record *record, void *context,
                                     struct error *error),
                       void *context, struct error *error);

#endif
