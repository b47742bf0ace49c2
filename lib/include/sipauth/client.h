/*
 * The client's side of digest: choosing among challenges as RFC 8760 section 2.4 says, answering,
 * and checking the server's proof. Functions keep no pointer to their arguments unless they say so.
 */
#ifndef SIPAUTH_CLIENT_H
#define SIPAUTH_CLIENT_H

#include "sipauth/aka.h"

/* In bytes, without a NUL. */
enum {
    SIPAUTH_LOGIN_MAX = 1024, /* each of a login's texts */
    SIPAUTH_CHALLENGE_MAX = 2048,
    SIPAUTH_URI_MAX = 1024,
    SIPAUTH_CNONCE_MAX = 128,
    SIPAUTH_ANSWER_MAX = 8191,
};

/* A parsed challenge. Its texts point into the header or into `decoded`: keep both in place. */
struct sipauth_offer {
    struct sipauth_challenge challenge; /* its algorithm or scheme may be the unknown one */
    struct sipauth_text algorithm_name; /* as it was sent; may be absent */
    bool has_qop;                       /* even if it lists none that we know */
    bool is_utf8;                       /* charset=UTF-8 */
    char decoded[SIPAUTH_CHALLENGE_MAX];
};

/*
 * Parses the value of a WWW-Authenticate or Proxy-Authenticate header, ignoring unknown parameters.
 * If the result is SIPAUTH_MALFORMED, `problem` is static text that says why.
 */
SIPAUTH_API enum sipauth_parse_result sipauth_challenge_parse(struct sipauth_text value,
                                                              struct sipauth_offer *offer,
                                                              const char **problem);

/* Zero it, and set the name and a password or a SIM. */
struct sipauth_login {
    struct sipauth_text username;
    struct sipauth_text realm;          /* if absent, any realm is answered */
    struct sipauth_text password;       /* if absent, only AKA is answered */
    const struct sipauth_aka_keys *sim; /* if NULL, AKA is not answered */
    uint64_t sqn;                       /* the highest that the SIM has accepted; 0 if it is new */
    uint32_t algorithms;                /* 1 << algorithm for each that is allowed; 0 for all */
    bool prefers_auth_int;
    /* crypt-des reads 8 bytes, so a server that asks for it can crack those apart from the rest. */
    bool allows_des_truncation;
};

/* One login in one realm at a time. Use it from one thread at a time. */
struct sipauth_client;

/* Copies the login. Returns NULL if that has no name or is over a limit, or memory runs out. */
SIPAUTH_API struct sipauth_client *sipauth_client_new(const struct sipauth_login *login);
/* Wipes the secrets. */
SIPAUTH_API void sipauth_client_free(struct sipauth_client *client);

/* Static text that says why a challenge would be passed over, or NULL. It runs no hash. */
SIPAUTH_API const char *sipauth_client_objection(const struct sipauth_client *client,
                                                 struct sipauth_text challenge);

enum sipauth_choice {
    SIPAUTH_NOTHING_USABLE,
    SIPAUTH_CHOICE_FAILED, /* the password or the keys could not be hashed */
    SIPAUTH_WILL_LOG_IN,
    SIPAUTH_WILL_RESYNCHRONISE,  /* SQN is not fresh: the answer has AUTS, for a new challenge */
    SIPAUTH_WILL_REJECT_NETWORK, /* AUTN is false: the answer says so, and proves nothing */
};

/*
 * Takes the topmost usable one of a response's challenges, in place of any earlier one, and sets
 * `index` unless it is NULL. It runs at most one slow hash, and none if the salt is as last time.
 */
SIPAUTH_API enum sipauth_choice sipauth_client_choose(struct sipauth_client *client,
                                                      const struct sipauth_text *challenges,
                                                      size_t count, size_t *index);

struct sipauth_request {
    struct sipauth_text method;
    struct sipauth_text uri;
    struct sipauth_text body;
    struct sipauth_text cnonce; /* unpredictable, printable ASCII */
};

/* C strings. All but `value` are there to be shown, and hold secrets: wipe it after use. */
struct sipauth_answer {
    char value[SIPAUTH_ANSWER_MAX + 1]; /* for Authorization or Proxy-Authorization */
    char derived[SIPAUTH_A3_MAX + 1];   /* A3, or RES in hex; empty if there is neither */
    struct sipauth_steps steps;
};

/*
 * Answers the chosen challenge, counting `nc` up with each call. A -sess algorithm keeps the first
 * cnonce for as long as the nonce. False if none is chosen, the request is not valid, or hashing
 * fails.
 */
SIPAUTH_API bool sipauth_client_answer(struct sipauth_client *client,
                                       const struct sipauth_request *request,
                                       struct sipauth_answer *answer);

enum sipauth_proof { SIPAUTH_PROOF_FALSE, SIPAUTH_PROOF_ABSENT, SIPAUTH_PROOF_HELD };

/*
 * Checks the value of Authentication-Info, which may be absent, against the last answer. `body` is
 * the response's. Unless the proof is false, a `nextnonce` is kept for the next answer. Without a
 * qop, a right rspauth proves nothing and counts as absent.
 */
SIPAUTH_API enum sipauth_proof sipauth_client_check(struct sipauth_client *client,
                                                    struct sipauth_text info,
                                                    struct sipauth_text body);

/* The highest SQN that the SIM has accepted. Store it, or old challenges can be replayed. */
SIPAUTH_API uint64_t sipauth_client_sqn(const struct sipauth_client *client);

#endif
