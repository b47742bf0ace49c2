#include "net/overload.h"

#include <inttypes.h>
#include <linux/sock_diag.h>
#include <sys/socket.h>

#include "base/log.h"

enum {
    /* A burst is over sooner, and all of it that fitted into the socket is served. */
    PATIENCE_MS = 100,
    /*
     * Never none, or a flood of anything else would keep every phone from registering. Known
     * sources have as many again, so that strangers cannot use theirs up.
     */
    KEPT_PER_BATCH = RECEIVE_BATCH_MAX / 8,
    REPORT_INTERVAL_MS = 1000,
};

/* A long queue alone is no overload: senders that wait for their answers lose nothing in it. */
static bool is_overloaded(struct overload *overload, int fd, uint64_t now, size_t count)
{
    uint32_t memory[SK_MEMINFO_VARS] = {0};
    socklen_t size = sizeof(memory);

    /* Until it is behind, one look in each tick of the clock will do. */
    if (!overload->is_behind && now < overload->next_look)
        return false;
    if (count == RECEIVE_BATCH_MAX)
        overload->next_look = now + 1;
    if (count < RECEIVE_BATCH_MAX || getsockopt(fd, SOL_SOCKET, SO_MEMINFO, memory, &size) != 0 ||
        memory[SK_MEMINFO_RMEM_ALLOC] == 0) {
        overload->is_behind = false;
        return false;
    }
    if (!overload->is_behind) {
        overload->is_behind = true;
        overload->behind_since = now;
        overload->drops_before = memory[SK_MEMINFO_DROPS];
    }
    return now - overload->behind_since >= PATIENCE_MS &&
           memory[SK_MEMINFO_DROPS] != overload->drops_before &&
           memory[SK_MEMINFO_RMEM_ALLOC] > memory[SK_MEMINFO_RCVBUF] / 2;
}

void overload_begin_batch(struct overload *overload, int fd, uint64_t now, size_t count)
{
    overload->is_dropping = is_overloaded(overload, fd, now, count);
    overload->kept_of_known = overload->kept_of_strangers = 0;
    if (overload->dropped == 0 || now < overload->next_report)
        return;
    log_detail(LEVEL_WARNING, "overloaded",
               "dropped %" PRIu64 " REGISTERs that had no credentials yet", overload->dropped);
    overload->dropped = 0;
    overload->next_report = now + REPORT_INTERVAL_MS;
}

/* Only a guess, since parsing would cost what is to be saved. No check is skipped for it. */
static bool is_first_register(slice datagram)
{
    const slice name = SLICE("Authorization");

    if (!slice_starts_with(datagram, SLICE("REGISTER ")))
        return false;
    while (datagram.len > 0) {
        if (slice_equal_nocase(slice_head(slice_split(&datagram, '\n'), name.len), name))
            return false;
    }
    return true;
}

bool overload_drops(struct overload *overload, const struct receiver *receiver,
                    const struct flow *flow, slice datagram)
{
    if (!overload->is_dropping || !is_first_register(datagram))
        return false;
    if (overload->kept_of_known < KEPT_PER_BATCH && receiver->knows(receiver->context, flow)) {
        overload->kept_of_known++;
        return false;
    }
    if (overload->kept_of_strangers < KEPT_PER_BATCH) {
        overload->kept_of_strangers++;
        return false;
    }
    overload->dropped++;
    return true;
}
