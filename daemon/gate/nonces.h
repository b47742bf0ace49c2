/* Issuing nonces, recognising them, and letting each answer in once. Private to gate/. */
#ifndef GATE_NONCES_H
#define GATE_NONCES_H

#include "base/random.h"
#include "base/verdict.h"
#include "sipauth/nonce.h"
#include "store/store.h"

struct nonces {
    const struct nonce_config *config;
    const struct clock *clock;
    struct sipauth_nonce_key *key;
    struct replay_table *used;
    uint64_t run; /* random: replay state does not outlast the process, so neither may a nonce */
    uint64_t issued;
};

/* Release it even if this fails. */
bool nonces_init(struct nonces *nonces, const struct nonce_config *config,
                 const struct clock *clock, random_source *random, struct store *store,
                 struct error *error);
void nonces_release(struct nonces *nonces);

bool nonces_issue(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                  char text[SIPAUTH_NONCE_LENGTH]);

/* Whether we issued it, live or not, for this realm and peer. */
bool nonces_recognise(struct nonces *nonces, const struct realm *realm, const struct address *peer,
                      slice text, struct sipauth_nonce *nonce);

/* Call it only for a digest that has verified. Gives accepted, stale or replay. */
enum reason nonces_spend(struct nonces *nonces, const struct sipauth_nonce *nonce,
                         const struct sipauth_credentials *credentials, struct verdict *verdict);

#endif
