/* The state of authentication, and of one request while its credentials are judged. */
#ifndef AUTH_ATTEMPT_H
#define AUTH_ATTEMPT_H

#include "auth/bans.h"
#include "auth/nonces.h"
#include "monitor/unanswered.h"

/* Enough for a challenge with every algorithm, or for Authentication-Info. */
enum { AUTH_HEADERS_MAX = 8192 };

/* What these point to must outlive it, except the store, which is closed first. */
struct auth_parts {
    const struct config *config;
    const struct clock *clock;
    random_source *random;
    struct store *store;
    struct bans *bans;
    struct unanswered *unanswered;
};

/* Its fields are private to auth/. */
struct auth {
    struct auth_parts parts;
    const struct account_table *accounts;
    struct sipauth_hasher *hasher;
    struct nonces nonces;
    struct auc auc;
    struct mac *decoy_key; /* for the salts of names that have no account */
};

/* It lives inside its request, which sets the first six and zeroes the rest. It must not move. */
struct attempt {
    struct auth *auth;
    const struct message *request; /* well formed */
    struct verdict *verdict;
    const struct realm *realm;
    /* Inside a dialog From is whatever was first called, so it need not be the account's. */
    bool is_in_dialog;
    bool is_from_pbx; /* and so never banned */

    slice user;  /* see sip_claimed_user() */
    slice login; /* without `@realm` */
    enum name_form form;
    const struct account *account; /* of the login, or NULL */
    struct vector vector;
    uint64_t sim_sqn; /* from a valid AUTS */
    uint8_t ha1[SIPAUTH_HASH_MAX];
    struct sipauth_credentials credentials;

    /* With a right digest: by these the account is found again, should the request have waited. */
    char account_name[USER_NAME_MAX + 1];
    uint64_t account_epoch;
    uint64_t changes_before; /* of the accounts */
    char user_space[USER_NAME_MAX];
};

#endif
