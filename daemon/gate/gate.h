/* Who is this, which challenge, is the answer right, and why not. */
#ifndef GATE_GATE_H
#define GATE_GATE_H

#include "base/random.h"
#include "base/verdict.h"
#include "net/message.h"
#include "store/store.h"

/* Enough for a challenge with every algorithm, or for Authentication-Info. */
enum { GATE_HEADERS_MAX = 8192 };

struct gate;

/* The arguments must outlive it. Returns NULL on failure. */
struct gate *gate_new(const struct config *config, const struct clock *clock, random_source *random,
                      struct store *store, struct error *error);
void gate_free(struct gate *gate);

/* The address that a request has proved to be its own. `aor` points into the struct. */
struct identity {
    struct aor aor;
    char user[USER_NAME_MAX];
};

/*
 * Judges a well-formed request. `identity` is valid only with REASON_ACCEPTED. `headers` gets what
 * belongs in the answer: the challenge for a 401, or Authentication-Info for a 200.
 */
void gate_check(struct gate *gate, const struct message *request, const struct realm *realm,
                struct verdict *verdict, struct identity *identity, struct writer *headers);

#endif
