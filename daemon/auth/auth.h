/*
 * Authentication: who is this, which challenge, is the answer right, and why not. The gate owns the
 * nonce keys, the replay table and the AuC.
 */
#ifndef AUTH_AUTH_H
#define AUTH_AUTH_H

#include "base/random.h"
#include "base/verdict.h"
#include "monitor/monitor.h"
#include "net/message.h"
#include "store/store.h"

/* Enough for a challenge with every algorithm, or for Authentication-Info. */
enum { AUTH_HEADERS_MAX = 8192 };

struct auth;

/* The arguments must outlive it, but close the store first. Returns NULL on failure. */
struct auth *auth_new(const struct config *config, const struct clock *clock, random_source *random,
                      struct store *store, struct monitor *monitor, struct error *error);
void auth_free(struct auth *auth);

/* Takes up a nonce secret that has been replaced. Nonces under the old one live out their time. */
bool auth_reread_secret(struct auth *auth, struct error *error);

/* Likewise for the key of made-up salts. */
bool auth_reread_decoy_secret(struct auth *auth, struct error *error);

struct auth_request {
    const struct message *message; /* well formed */
    const struct realm *realm;
    /* Inside a dialog From is whatever was first called, so it need not be the account's. */
    bool is_in_dialog;
    bool is_from_pbx; /* and so never banned */
};

/* The address that a request has proved to be its own. `aor` points into the struct. */
struct identity {
    struct aor aor;
    char user[USER_NAME_MAX];
};

/*
 * In a cluster, only the store knows whether a nonce is fresh. If the digest is right and `result`
 * is SPEND_NOT_ASKED, the gate sets the other two and refuses: ask, and check the request again.
 */
struct spend {
    enum spend_result result;
    bool is_wanted;
    struct nonce_use use;
};

/*
 * Judges a REGISTER as a registrar, by its To, and anything else as a proxy, by its From. With
 * REASON_ACCEPTED, `identity` is set, and `proof` gets any Authentication-Info for a REGISTER's
 * 200.
 */
void auth_check(struct auth *auth, const struct auth_request *request, struct spend *spend,
                struct verdict *verdict, struct identity *identity, struct writer *proof);

/* The header that holds a request's credentials for us. */
enum sip_header_id auth_credentials_header(const struct sip_message *request);

/*
 * Gets the headers for a verdict that calls for a challenge. If none can be made, the verdict has
 * another reason and the headers are empty. The arguments last only for the call.
 */
typedef void challenge_listener(void *context, struct message *request,
                                const struct verdict *verdict, slice headers);

/* Calls `done` once: at once or, if a SIM needs sequence numbers from the store, later. */
void auth_challenge(struct auth *auth, struct message *request, const struct verdict *verdict,
                    challenge_listener *done, void *context);

#endif
