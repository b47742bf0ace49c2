#include "store/calls.h"

#include <inttypes.h>
#include <stdlib.h>

#include "base/log.h"

enum { REPORT_INTERVAL_MS = 10000 };

static void note_drop(struct call_queue *queue, uint64_t now)
{
    queue->has_dropped = true;
    queue->dropped++;
    if (now < queue->next_report)
        return;
    queue->next_report = now + REPORT_INTERVAL_MS;
    log_detail(LEVEL_ERROR, "store_failed",
               "too many dialogs or call records wait to be stored: %" PRIu64 " dropped so far",
               queue->dropped);
}

struct call_write *call_queue_add(struct call_queue *queue, const struct call_write *write,
                                  const struct clock *clock)
{
    size_t size = sizeof(*write) + write->bytes.len;
    struct call_write *copy = size <= CALL_QUEUE_SIZE_MAX - queue->size ? malloc(size) : NULL;

    if (copy == NULL) {
        note_drop(queue, clock_now(clock));
        return NULL;
    }
    struct writer bytes = {.data = (char *)(copy + 1), .capacity = write->bytes.len};
    write_slice(&bytes, write->bytes);
    *copy = *write;
    copy->bytes = writer_text(&bytes);
    STAILQ_INSERT_TAIL(&queue->writes, copy, queue);
    queue->size += size;
    return copy;
}

void call_queue_pop(struct call_queue *queue)
{
    struct call_write *first = STAILQ_FIRST(&queue->writes);

    STAILQ_REMOVE_HEAD(&queue->writes, queue);
    queue->size -= sizeof(*first) + first->bytes.len;
    queue->has_dropped = false;
    free(first);
}

size_t call_queue_clear(struct call_queue *queue)
{
    size_t count = 0;

    for (; !STAILQ_EMPTY(&queue->writes); count++)
        call_queue_pop(queue);
    return count;
}

uint32_t history_start(const struct config *config, const struct clock *clock)
{
    uint32_t age = config->calls.history_days * DAY_S;
    uint32_t now = clock_unix(clock);

    if (age == 0)
        return UINT32_MAX;
    return now > age ? now - age : 0;
}
