/*
 * Challenges that have had no answer: to tell the administrator, and to fall back to MD5. It lives
 * inside the monitor, and owns its caches.
 */
#ifndef MONITOR_UNANSWERED_H
#define MONITOR_UNANSWERED_H

#include "base/cache.h"
#include "config/config.h"
#include "net/message.h"

enum { UNANSWERED_TEXT_MAX = 64 };

/* One for each IP address and user. The texts are cut to fit, and end in a NUL. */
struct unanswered_challenge {
    uint64_t since; /* on the clock */
    struct flow flow;
    enum sip_method method;
    algorithm_set offered;
    uint8_t txn_id[TXN_ID_SIZE];
    char realm[UNANSWERED_TEXT_MAX];
    char user[UNANSWERED_TEXT_MAX];
    char client[UNANSWERED_TEXT_MAX];
};

struct unanswered {
    const struct clock *clock;
    struct cache *challenges;
    struct cache *answered;    /* by the transaction that was challenged */
    struct cache *fallen_back; /* by address, port and user */
};

/* Release it even if this fails. */
bool unanswered_init(struct unanswered *unanswered, const struct clock *clock,
                     random_source *random);
void unanswered_release(struct unanswered *unanswered);

/* Whoever sent a request, as the tables know it. It borrows the request and the realm. */
struct unanswered_key {
    const struct message *request;
    slice realm;
    uint64_t hash;
};

struct unanswered_key unanswered_key_of(struct unanswered *unanswered,
                                        const struct message *request, slice realm);

/* For a request without credentials, whose challenge offers these. */
void unanswered_note_challenge(struct unanswered *unanswered, const struct unanswered_key *client,
                               algorithm_set offered);
/* For any request that answers a challenge of ours, rightly or not. */
void unanswered_note_answer(struct unanswered *unanswered, const struct unanswered_key *client);

/* Whether this client has shown that it cannot answer a list. It logs when that is first seen. */
bool unanswered_wants_md5(struct unanswered *unanswered, const struct unanswered_key *client);

#endif
