/*
 * Counting the bindings, and picking one page of them. It goes through the store a little at each
 * turn of the loop, so that a million bindings hold up no phone.
 */
#ifndef ADMIN_BINDING_SCAN_H
#define ADMIN_BINDING_SCAN_H

#include "admin/admin_server.h"
#include "store/store.h"

enum { PAGE_ADDRESSES = 50, SEARCH_MAX = 128, AOR_TEXT_MAX = REALM_NAME_MAX + 1 + USER_NAME_MAX };

struct binding_scan;
typedef void binding_scan_listener(void *context, struct admin_connection *connection,
                                   const struct binding_scan *scan);

/* binding_scans_start() copies it. A zeroed one only counts. */
struct binding_scan_query {
    bool wants_page;
    char search[SEARCH_MAX + 1];  /* in the address, Contact, source or client; any case */
    char after[AOR_TEXT_MAX + 1]; /* the page starts after this `user@realm` */
};

struct listed_address {
    slice name; /* `user@realm`, by which the page is sorted */
    slice bindings;
    char bytes[];
};

struct binding_scan {
    struct binding_scan_query query;
    uint32_t now;
    size_t binding_count;
    size_t address_count;
    size_t match_count;  /* of addresses */
    size_t before_count; /* of those, on earlier pages */
    size_t page_count;
    struct listed_address *page[PAGE_ADDRESSES];

    STAILQ_ENTRY(binding_scan) queue;
    size_t cursor;
    struct admin_connection *connection;
    binding_scan_listener *done;
    void *context;
};

/* One runs at a time, and the others wait. */
struct binding_scans {
    struct clock *clock;
    const struct store *store;
    struct timer step;
    STAILQ_HEAD(, binding_scan) queue;
};

void binding_scans_init(struct binding_scans *scans, struct clock *clock,
                        const struct store *store);
/* Those that have not finished are dropped without a reply. */
void binding_scans_release(struct binding_scans *scans);

/* Calls `done` later, with a scan that lasts for the call. False if memory runs out. */
bool binding_scans_start(struct binding_scans *scans, const struct binding_scan_query *query,
                         struct admin_connection *connection, binding_scan_listener *done,
                         void *context);

#endif
