/* Limits on guessing passwords, and on answers to sources that may be forged. docs/guides/security.md. */
#ifndef AUTH_BANS_H
#define AUTH_BANS_H

#include "base/clock.h"
#include "base/random.h"
#include "base/verdict.h"
#include "config/config.h"

struct guard;

/* The arguments must outlive it. Returns NULL on failure. */
struct guard *guard_new(const struct config *config, const struct clock *clock,
                        random_source *random);
void guard_free(struct guard *guard);

/* Someone who is about to have a password checked. The login need not exist. */
struct guesser {
    const struct address *address;
    slice realm;
    slice login;
    bool is_address_proven; /* by a connection, or a nonce that was sent there */
    bool is_hearsay;        /* from another node */
    uint32_t age;           /* of hearsay, in seconds */
};

/* A hint that the answers of these, at most RECEIVE_BATCH_MAX, are about to be judged. */
void guard_expect(struct guard *guard, const struct guesser *guessers, size_t count);

/* Gives REASON_BANNED, with a detail, if the password must not even be looked at. */
enum reason guard_admit(struct guard *guard, const struct guesser *guesser,
                        struct verdict *verdict);
void guard_note_guess(struct guard *guard, const struct guesser *guesser);
void guard_note_success(struct guard *guard, const struct guesser *guesser);

bool guard_denies(const struct guard *guard, const struct address *address);

/* Whether it is loopback or in bans.allow, or has got in during the last day. */
bool guard_knows(struct guard *guard, const struct address *address);

/* Counts one answer to a request that has not authenticated. False if it must not be sent. */
bool guard_may_answer(struct guard *guard, const struct flow *flow);

/* Of a source, of an account, or of the two together. */
struct ban {
    bool has_source;
    struct address source; /* for IPv6, its /64 */
    char realm[REALM_NAME_MAX + 1];
    char login[REALM_NAME_MAX + 1]; /* empty for a whole source */
    uint32_t strikes; /* how often it has been banned; 0 for an account that is slowed */
    uint64_t until;   /* on the clock */
};

/* Those that are in force. */
void guard_visit_bans(struct guard *guard, void (*visit)(const struct ban *ban, void *context),
                      void *context);

/* Forgets the guesses from an address or, without one, at a login. Returns the bans that ended. */
size_t guard_pardon(struct guard *guard, const struct guesser *guesser);

enum guard_event { GUARD_GUESS, GUARD_SUCCESS, GUARD_PARDON };

/* Told of what this node has seen or done itself. For a pardon, the address may be NULL. */
typedef void guard_listener(void *context, enum guard_event event, const struct guesser *guesser);
void guard_listen(struct guard *guard, guard_listener *listener, void *context);

#endif
