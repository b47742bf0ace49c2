/* An exchange is one thing that a phone or a stranger tries, from its first request to its end. */
#ifndef LOAD_EXCHANGE_H
#define LOAD_EXCHANGE_H

#include <stdbool.h>
#include <stdint.h>
#include <sys/queue.h>

#define REALM "127.0.0.1"

enum kind {
    REGISTRATION,
    REMOVAL,
    SHORT_REGISTRATION,
    REPLAY, /* a registration, and then its credentials again in a new request */
    MESSAGE,
    IGNORED_MESSAGE,
    CALL,
    IGNORED_CALL,
    /* From here on they come from strangers, and nothing may be accepted. */
    WRONG_PASSWORD,
    UNKNOWN_USER,
    FORGED_NONCE,
    FORBIDDEN_MESSAGE,
    ABANDONED_CHALLENGE,
    MALFORMED,
    KIND_COUNT,
};

/* Which request is in flight. */
enum step { ASKING, ANSWERING, REPLAYING, HANGING_UP };

enum outcome {
    GOING_ON,
    EXPECTED,
    SHED, /* 503 */
    TIMED_OUT,
    UNEXPECTED,
    WRONGLY_ACCEPTED,
    OUTCOME_COUNT,
};

enum {
    FIELD_SIZE = 72,        /* for a nonce, a tag, or a digest in hex */
    MOST_REQUESTS = 8,      /* in one exchange */
    CALLEE_HOST = 0x000002, /* hosts are the low 24 bits of a loopback address */
};

struct exchange {
    TAILQ_ENTRY(exchange) link;
    int64_t started_us, due_us;
    uint32_t slot, serial;
    uint32_t user, host, expires;
    uint32_t variant; /* random, to choose among the forms of a kind */
    enum kind kind;
    enum step step;
    uint8_t request; /* counts from 0 */
    uint8_t resends; /* of this request */
    bool is_live;
    bool is_callee; /* the registration of the account that takes all calls */
    char nonce[FIELD_SIZE], response[FIELD_SIZE], to_tag[FIELD_SIZE];
    char *route; /* owned: the Route header of a call that is up */
};

static inline bool is_stranger(enum kind kind)
{
    return kind >= WRONG_PASSWORD;
}

static inline bool is_call(enum kind kind)
{
    return kind == CALL || kind == IGNORED_CALL;
}

static inline bool is_proxied(enum kind kind)
{
    return is_call(kind) || kind == MESSAGE || kind == IGNORED_MESSAGE || kind == FORBIDDEN_MESSAGE;
}

/* Judges a final response to the request in flight. After GOING_ON the next one is to be sent. */
enum outcome exchange_advance(struct exchange *exchange, int status, const char *response);

#endif
