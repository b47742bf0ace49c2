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
static bool is_overloaded(struct triage *triage, int fd, uint64_t now, size_t count)
{
    uint32_t memory[SK_MEMINFO_VARS] = {0};
    socklen_t size = sizeof(memory);

    /* Until it is behind, one look in each tick of the clock will do. */
    if (!triage->is_behind && now < triage->next_look)
        return false;
    if (count == RECEIVE_BATCH_MAX)
        triage->next_look = now + 1;
    if (count < RECEIVE_BATCH_MAX || getsockopt(fd, SOL_SOCKET, SO_MEMINFO, memory, &size) != 0 ||
        memory[SK_MEMINFO_RMEM_ALLOC] == 0) {
        triage->is_behind = false;
        return false;
    }
    if (!triage->is_behind) {
        triage->is_behind = true;
        triage->behind_since = now;
        triage->drops_before = memory[SK_MEMINFO_DROPS];
    }
    return now - triage->behind_since >= PATIENCE_MS &&
           memory[SK_MEMINFO_DROPS] != triage->drops_before &&
           memory[SK_MEMINFO_RMEM_ALLOC] > memory[SK_MEMINFO_RCVBUF] / 2;
}

void triage_begin_batch(struct triage *triage, int fd, uint64_t now, size_t count)
{
    triage->is_dropping = is_overloaded(triage, fd, now, count);
    triage->kept_of_known = triage->kept_of_strangers = 0;
    if (triage->dropped == 0 || now < triage->next_report)
        return;
    log_detail(LEVEL_WARNING, "overloaded",
               "dropped %" PRIu64 " REGISTERs that had no credentials yet", triage->dropped);
    triage->dropped = 0;
    triage->next_report = now + REPORT_INTERVAL_MS;
}

/* Only a guess, since parsing would cost what is to be saved. It lets nothing past the gate. */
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

bool triage_drops(struct triage *triage, const struct receiver *receiver, const struct flow *flow,
                  slice datagram)
{
    if (!triage->is_dropping || !is_first_register(datagram))
        return false;
    if (triage->kept_of_known < KEPT_PER_BATCH && receiver->knows(receiver->context, flow)) {
        triage->kept_of_known++;
        return false;
    }
    if (triage->kept_of_strangers < KEPT_PER_BATCH) {
        triage->kept_of_strangers++;
        return false;
    }
    triage->dropped++;
    return true;
}
