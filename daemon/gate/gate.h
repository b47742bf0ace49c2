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

struct gate_request {
    const struct message *message; /* well formed */
    const struct realm *realm;
    /* Inside a dialog From is whatever was first called, so it need not be the account's. */
    bool is_in_dialog;
};

/* The address that a request has proved to be its own. `aor` points into the struct. */
struct identity {
    struct aor aor;
    char user[USER_NAME_MAX];
};

/*
 * Judges a REGISTER as a registrar, by its To, and anything else as a proxy, by its From.
 * `identity` is valid only with REASON_ACCEPTED. `headers` gets what belongs in the answer: a
 * challenge, or Authentication-Info for the 200 to a REGISTER.
 */
void gate_check(struct gate *gate, const struct gate_request *request, struct verdict *verdict,
                struct identity *identity, struct writer *headers);

/* The header that holds a request's credentials for us. */
enum sip_header_id gate_credentials_header(const struct sip_message *request);

#endif
