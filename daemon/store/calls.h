/* What a backend does for dialogs and call records, and the queue in which their writes wait. */
#ifndef STORE_CALLS_H
#define STORE_CALLS_H

#include <sys/queue.h>

#include "base/clock.h"
#include "config/config.h"
#include "store/dialogs.h"

struct backend;

enum { CALL_QUEUE_SIZE_MAX = 16 * 1024 * 1024, CALL_TIDY_INTERVAL_MS = 60000, DAY_S = 86400 };

struct call_write {
    enum { PUT_DIALOG, REMOVE_DIALOG, ADD_RECORD } kind;
    uint32_t expires;
    uint8_t id[DIALOG_ID_SIZE];
    slice bytes; /* a dialog, or a record as in packed_call.h */
    STAILQ_ENTRY(call_write) queue;
};

/* Owns its writes. Zero it and call STAILQ_INIT(). */
struct call_queue {
    STAILQ_HEAD(, call_write) writes;
    size_t size;
    bool has_dropped; /* since a write last left it */
    uint64_t dropped;
    uint64_t next_report;
};

/* `packed` lasts for the call. `id` is its row in calls.db, and 0 if it comes from Redis. */
typedef bool packed_call_visitor(uint64_t id, slice packed, void *context, struct error *error);

struct call_ops {
    /* Borrows `write`. */
    void (*write)(struct backend *backend, const struct call_write *write);
    /* As store_read_dialogs(). */
    bool (*read_dialogs)(struct backend *backend, const struct dialog_listener *listener,
                         struct error *error);
    /* As call_records_read(), but it visits every record, packed. */
    bool (*read_records)(const struct config *config, packed_call_visitor *visit, void *context,
                         struct error *error);
};

/* Appends a copy and returns it. If there is no room, it logs that and returns NULL. */
struct call_write *call_queue_add(struct call_queue *queue, const struct call_write *write,
                                  const struct clock *clock);
/* Frees the first write, which must be there. */
void call_queue_pop(struct call_queue *queue);
/* Frees them all, and returns how many there were. */
size_t call_queue_clear(struct call_queue *queue);

/* The Unix time before which a call must have ended for its record to be too old. */
uint32_t history_start(const struct config *config, const struct clock *clock);

#endif
