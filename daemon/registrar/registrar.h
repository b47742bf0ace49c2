/* Carrying out an authenticated REGISTER (RFC 3261 section 10.3, from step 6 on). */
#ifndef REGISTRAR_REGISTRAR_H
#define REGISTRAR_REGISTRAR_H

#include "registrar/update.h"
#include "store/store.h"

/* The most that the registrar writes: each binding takes less room in a 200 than twice its own. */
enum { REGISTRAR_HEADERS_MAX = 2 * RECORD_SIZE_MAX };

/* The caller fills in the first five fields, and keeps it and the request until `done`. */
struct registration {
    const struct message *request;
    struct verdict *verdict; /* from authentication; the registrar's reason replaces it */
    struct registrar_config config;
    const struct sender *sender;
    /* Called once, perhaps before registrar_handle() returns. `headers` lasts for the call. */
    void (*done)(struct registration *registration, slice headers);

    struct update_summary summary; /* valid with REASON_ACCEPTED */
    uint32_t now;
    struct store_request store_request;
};

void registrar_handle(struct registration *registration, struct store *store, const struct aor *aor,
                      uint32_t now);

#endif
