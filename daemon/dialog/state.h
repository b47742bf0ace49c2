/* The state of the dialog layer, which owns all but its parts. Its fields are private to dialog/.
 */
#ifndef DIALOG_STATE_H
#define DIALOG_STATE_H

#include "base/cache.h"
#include "dialog/table.h"
#include "dialog/uac.h"
#include "store/store.h"

/* What these point to must outlive the dialogs, except the store, which is closed first. */
struct dialog_parts {
    const struct config *config;
    struct clock *clock;
    random_source *random;
    struct sender sender;
    struct store *store;
    struct txn_layer *txns;
    const struct servers *servers;
    struct logins *logins;
};

/* Who or what ended a call. The names are public, in call records, the log and the metrics. */
enum ended_by {
    ENDED_BY_CALLER,
    ENDED_BY_CALLEE,
    ENDED_BY_PROXY, /* it failed here before it was answered */
    ENDED_BY_ADMINISTRATOR,
    ENDED_BY_ACCOUNT, /* which was disabled or removed */
    ENDED_BY_MAX_DURATION,
    ENDED_BY_EXPIRY, /* of its session timer or its lifetime */
    ENDED_BY_LOST,   /* one end no longer knew it */
    ENDED_BY_COUNT
};

struct dialogs {
    struct dialog_parts parts;
    uint32_t node;
    struct dialog_table table;
    struct uac uac;
    uint64_t ids_made;
    uint64_t ended[ENDED_BY_COUNT];

    /* Stops the transaction of an early dialog that has been hung up. */
    void (*cancel)(void *transaction);
    /* Sets an entry's timer after a change. */
    void (*schedule)(struct dialog_entry *entry, const struct dialog *dialog);
    /* Sends a change to the other nodes. It is NULL on a single node. */
    void (*publish)(void *context, slice dialog);
    void *publish_context;
    struct cache *ended_ids; /* so that another node's late change does not bring one back */

    /* Each reading of the store has a number, and entries that it finds get that number. */
    uint32_t scan;
    bool is_scan_whole;

    /* A review goes over all entries in steps, after something has changed that bears on them. */
    struct timer review_timer;
    size_t review_cursor;
    bool is_review_wanted;
    uint64_t reviewed_changes; /* of the accounts */
};

#endif
