/*
 * Counting the bindings, and picking one page of them. It goes through the store a little at each
 * turn of the loop, so that a million bindings hold up no phone.
 */
#ifndef ADMIN_BINDING_SCAN_H
#define ADMIN_BINDING_SCAN_H

#include "admin/admin_server.h"
#include "store/store.h"

enum { PAGE_ADDRESSES = 50, SEARCH_MAX = 128, AOR_TEXT_MAX = REALM_NAME_MAX + 1 + USER_NAME_MAX };

struct survey;
typedef void survey_listener(void *context, struct visit *visit, const struct survey *survey);

/* surveys_start() copies it. A zeroed one only counts. */
struct survey_query {
    bool wants_page;
    char search[SEARCH_MAX + 1];  /* in the address, Contact, source or client; any case */
    char after[AOR_TEXT_MAX + 1]; /* the page starts after this `user@realm` */
};

struct survey {
    struct survey_query query;
    uint32_t now;
    size_t binding_count;
    size_t address_count;
    size_t match_count;  /* of addresses */
    size_t before_count; /* of those, on earlier pages */
    size_t page_count;
    struct listed_address {
        slice name; /* `user@realm`, by which the page is sorted */
        slice bindings;
        char bytes[];
    } * page[PAGE_ADDRESSES];

    STAILQ_ENTRY(survey) queue;
    size_t cursor;
    struct visit *visit;
    survey_listener *done;
    void *context;
};

/* One runs at a time, and the others wait. */
struct surveys {
    struct clock *clock;
    const struct store *store;
    struct timer step;
    STAILQ_HEAD(, survey) queue;
};

void surveys_init(struct surveys *surveys, struct clock *clock, const struct store *store);
/* Those that have not finished are dropped without a reply. */
void surveys_release(struct surveys *surveys);

/* Calls `done` later, with a survey that lasts for the call. False if memory runs out. */
bool surveys_start(struct surveys *surveys, const struct survey_query *query, struct visit *visit,
                   survey_listener *done, void *context);

#endif
