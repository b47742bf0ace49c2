/*
 * Answering a PBX's challenges with an account's login (RFC 3261 section 22.2), and remembering how
 * that went: a nonce that works is used again, and a login that fails is held back.
 */
#ifndef PBX_LOGIN_H
#define PBX_LOGIN_H

#include "base/clock.h"
#include "base/random.h"
#include "base/verdict.h"
#include "config/config.h"
#include "sip/message.h"
#include "store/account.h"

struct logins;

/* `clock` must outlive it, and it every login. Returns NULL on failure. */
struct logins *logins_new(const struct clock *clock, random_source *random);
void logins_free(struct logins *logins);

/* A copy of what it takes to log in. Wipe it after use. */
struct login_secret {
    uint64_t key; /* changes with the account, its login, the PBX's realm or the From user */
    enum { SECRET_MISSING, SECRET_FOR_OTHER_REALM, SECRET_USABLE } state;
    char realm[REALM_NAME_MAX + 1]; /* pbx.realm */
    char user[USER_NAME_MAX + 1];
    uint8_t ha1[16];
};

/* `account` may be NULL. `from_user` is unescaped. */
void login_secret_init(struct login_secret *secret, struct logins *logins,
                       const struct pbx_config *pbx, const struct account *account,
                       slice from_user);

/* One request's attempts. */
struct login;

/* Copies the secret. Returns NULL if memory runs out. */
struct login *login_new(struct logins *logins, const struct login_secret *secret);
/* The same for a caller that keeps no secret of its own. */
struct login *login_new_for(struct logins *logins, const struct pbx_config *pbx,
                            const struct account *account, slice from_user);
/* Wipes it. Accepts NULL. */
void login_free(struct login *login);

/* Each has it tried even if it is held back: always, or twice in each hold. */
void login_insist(struct login *login);
void login_use_in_emergency(struct login *login);
/* REASON_PBX_LOGIN_FAILED, with a detail, while it is held back after a failure. */
enum reason login_check_hold(const struct login *login, struct verdict *verdict);
/* Whether the PBX has accepted it. Until then, one request at a time should try it. */
bool login_is_proven(const struct login *login);

/* Before the request first goes to this server. Inside a dialog, nothing is sent unasked. */
void login_begin(struct login *login, const struct address *server, enum sip_method method,
                 bool is_in_dialog);

/* The header, if there is a challenge to answer. A failure shows as an overflow. */
void write_login_header(struct writer *out, struct login *login, slice method,
                        const struct sip_uri *uri, slice body);

enum login_step {
    LOGIN_PASSED, /* the response is about the request itself */
    LOGIN_RETRY,  /* send it again, with a higher CSeq */
    LOGIN_FAILED, /* the verdict has the reason */
};

/* For each response but 100, which must be known to come from the PBX itself. */
enum login_step login_take_response(struct login *login, const struct sip_message *response,
                                    struct verdict *verdict);

/* For a 403 that can only mean a wrong password. False if no credentials were sent. */
bool login_take_forbidden(struct login *login, struct verdict *verdict);

#endif
