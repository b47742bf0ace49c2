/* The interface for SIMs' AKA sequence numbers, and the arithmetic that its backends share. */
#ifndef STORE_SEQUENCES_H
#define STORE_SEQUENCES_H

#include <stdint.h>
#include <sys/queue.h>

#include "config/config.h"

struct backend;

enum resync {
    RESYNC_NONE,
    RESYNC_FORWARD,    /* the SIM refused a number as old */
    RESYNC_EITHER_WAY, /* it refused one as too far ahead */
};

/* Numbers here are SEQ: an SQN without its IND. The owner keeps it unchanged until `done`. */
struct reservation {
    const char *realm;
    const char *name;
    uint64_t given_sqn; /* the account's */
    uint32_t count;
    uint32_t needed; /* a cluster takes only these, so that its nodes issue numbers in order */
    enum resync resync;
    uint64_t sim_seq; /* with a resync: the highest that the SIM has accepted */
    /* Called once, on the loop. Only a cluster may call it before the request has returned. */
    void (*done)(struct reservation *reservation, bool is_reserved);

    uint64_t first_seq; /* of `count` that have not been reserved since the last rewind */
    uint32_t rewinds;
    STAILQ_ENTRY(reservation) queue;
};

/* How far one SIM has got. */
struct sim_count {
    uint64_t given_sqn; /* UINT64_MAX before the first reservation */
    uint64_t next_seq;
    uint32_t rewinds; /* how often `next_seq` has gone back; `era` in sequences.db */
};

/* Eleven days of vectors at the flood limit, and well within a SIM's window. */
enum { SEQ_JUMP = 1 << 20 };

/* Moves the count past the reservation, and sets that one's results. */
void sim_count_advance(struct sim_count *count, struct reservation *reservation);

/* How far each SIM has got, for sipauthctl. It lives inside a backend's handle, and blocks. */
struct sequence_reader {
    /* Gives 0 for a SIM without a count, and after a failure. */
    bool (*read)(struct sequence_reader *reader, const char *realm, const char *name,
                 uint64_t *next_seq, struct error *error);
    void (*close)(struct sequence_reader *reader);
};

/* Raises `sqn` to the last one that may have been issued. */
bool sequence_reader_raise(struct sequence_reader *reader, const char *realm, const char *name,
                           uint64_t *sqn, struct error *error);
/* Accepts NULL. */
void sequence_reader_close(struct sequence_reader *reader);

struct sequence_ops {
    /* As store_reserve_sqn(). */
    void (*reserve)(struct backend *backend, struct reservation *reservation);
    /* The caller closes it. Returns NULL on failure. */
    struct sequence_reader *(*open_reader)(const struct config *config, struct error *error);
};

#endif
