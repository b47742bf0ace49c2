/*
 * Challenges that have had no answer: to tell the administrator, and to fall back to MD5. It lives
 * inside the watch, and owns its caches.
 */
#ifndef MONITOR_UNANSWERED_H
#define MONITOR_UNANSWERED_H

#include "base/cache.h"
#include "config/config.h"
#include "net/message.h"

enum { SILENCE_TEXT_MAX = 64 };

/* One for each IP address and user. The texts are cut to fit, and end in a NUL. */
struct unanswered {
    uint64_t since; /* on the clock */
    struct flow flow;
    enum sip_method method;
    algorithm_set offered;
    uint8_t txn_id[TXN_ID_SIZE];
    char realm[SILENCE_TEXT_MAX];
    char user[SILENCE_TEXT_MAX];
    char client[SILENCE_TEXT_MAX];
};

struct silence {
    const struct clock *clock;
    struct cache *unanswered;
    struct cache *answered;    /* by the transaction that was challenged */
    struct cache *fallen_back; /* by address, port and user */
};

/* Release it even if this fails. */
bool silence_init(struct silence *silence, const struct clock *clock, random_source *random);
void silence_release(struct silence *silence);

/* Whoever sent a request, as the tables know it. It borrows the request and the realm. */
struct asker {
    const struct message *request;
    slice realm;
    uint64_t key;
};

/* Call it well before the others, since it starts to load what they read. */
struct asker silence_asker(struct silence *silence, const struct message *request, slice realm);

/* For a request without credentials, whose challenge offers these. */
void silence_note_challenge(struct silence *silence, const struct asker *asker,
                            algorithm_set offered);
/* For any request that answers a challenge of ours, rightly or not. */
void silence_note_answer(struct silence *silence, const struct asker *asker);

/* Whether this client has shown that it cannot answer a list. It logs when that is first seen. */
bool silence_wants_md5(struct silence *silence, const struct asker *asker);

#endif
