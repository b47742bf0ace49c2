/*
 * The gate's state, and one request on its way through it. An attempt lives on the stack and
 * borrows all that it points to. Private to gate/.
 */
#ifndef AUTH_ATTEMPT_H
#define AUTH_ATTEMPT_H

#include "auth/auth.h"
#include "auth/nonces.h"

struct auth {
    const struct config *config;
    struct store *store;
    const struct account_table *accounts;
    struct monitor *monitor;
    struct sipauth_hasher *hasher;
    struct nonces nonces;
    struct auc auc;
    struct mac *decoy_key; /* for the salts of names that have no account */
    size_t waiting_count;  /* of challenges, for the AuC */
};

struct attempt {
    struct auth *auth;
    const struct message *request;
    const struct realm *realm;
    struct spend *spend;
    struct verdict *verdict;
    bool is_register;
    bool is_in_dialog;
    bool is_from_pbx;
    slice user;  /* see sip_claimed_user() */
    slice login; /* without `@realm` */
    enum name_form form;
    const struct account *account; /* of the login, or NULL */
    struct vector vector;
    uint64_t sim_sqn; /* from a valid AUTS */
    uint8_t ha1[SIPAUTH_HASH_MAX];
    struct sipauth_credentials credentials;
};

/* login.c: picks the credentials for our realm and looks up their account. */
enum reason attempt_read_login(struct attempt *attempt);
/* Adds to the verdict what a mistyped login may have meant. */
void attempt_suggest_login(struct attempt *attempt);

/* answer.c: what is left to an account after its pin, if the realm pins. `account` may be NULL. */
algorithm_set algorithms_under_pin(const struct realm *realm, const struct account *account);
/* Sets `ha1`, and judges the digest and any AUTS. */
enum reason attempt_check_secret(struct attempt *attempt);
/* For AKA, once the nonce is spent: tells the AuC. Gives REASON_OUT_OF_SYNC after an AUTS. */
enum reason attempt_settle_sim(struct attempt *attempt);
/* False if OpenSSL fails or it does not fit. */
bool write_authentication_info(struct writer *out, struct attempt *attempt);

#endif
