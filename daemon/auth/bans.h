/* Limits on guessing passwords, and on answers to sources that may be forged.
 * docs/guides/security.md. */
#ifndef AUTH_BANS_H
#define AUTH_BANS_H

#include "base/clock.h"
#include "base/random.h"
#include "base/verdict.h"
#include "config/config.h"

struct bans;

/* The arguments must outlive it. Returns NULL on failure. */
struct bans *bans_new(const struct config *config, const struct clock *clock,
                      random_source *random);
void bans_free(struct bans *bans);

/* Someone who is about to have a password checked. The login need not exist. */
struct login_attempt {
    const struct address *address;
    slice realm;
    slice login;
    bool is_address_proven; /* by a connection, or a nonce that was sent there */
    bool is_remote;         /* from another node */
    uint32_t age;           /* of a remote one, in seconds */
};

/* Gives REASON_BANNED, with a detail, if the password must not even be looked at. */
enum reason bans_admit(struct bans *bans, const struct login_attempt *login_attempt,
                       struct verdict *verdict);
void bans_note_guess(struct bans *bans, const struct login_attempt *login_attempt);
void bans_note_success(struct bans *bans, const struct login_attempt *login_attempt);

bool bans_denies(const struct bans *bans, const struct address *address);

/* Whether it is loopback or in bans.allow, or has got in during the last day. */
bool bans_knows(struct bans *bans, const struct address *address);

/* Counts one answer to a request that has not authenticated. False if it must not be sent. */
bool bans_may_answer(struct bans *bans, const struct flow *flow);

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
void bans_visit(struct bans *bans, void (*visit)(const struct ban *ban, void *context),
                void *context);

/* Forgets the guesses from an address or, without one, at a login. Returns the bans that ended. */
size_t bans_unban(struct bans *bans, const struct login_attempt *login_attempt);

enum ban_event { BAN_EVENT_GUESS, BAN_EVENT_SUCCESS, BAN_EVENT_UNBAN };

/* Told of what this node has seen or done itself. For an unban, the address may be NULL. */
typedef void bans_listener(void *context, enum ban_event event,
                           const struct login_attempt *login_attempt);
void bans_listen(struct bans *bans, bans_listener *listener, void *context);

#endif
