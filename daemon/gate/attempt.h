/* One request on its way through the gate. Private to gate/. */
#ifndef GATE_ATTEMPT_H
#define GATE_ATTEMPT_H

#include "gate/gate.h"
#include "gate/nonces.h"

struct gate {
    const struct config *config;
    const struct account_table *accounts;
    struct sipauth_hasher *hasher;
    struct nonces nonces;
};

struct attempt {
    struct gate *gate;
    const struct message *request;
    const struct realm *realm;
    struct verdict *verdict;
    bool is_register;
    bool is_in_dialog;
    const struct sip_uri *address; /* that the request claims as its own */
    slice user;                    /* of `address`, unescaped; empty if no account could have it */
    bool has_login;                /* the credentials name someone, who may not exist */
    slice login;                   /* without `@realm` */
    enum name_form form;
    const struct account *account; /* of the login, or NULL */
    struct sipauth_credentials credentials;
};

/* login.c: picks the credentials for our realm and looks up their account. */
enum reason attempt_read_login(struct attempt *attempt);
/* Adds to the verdict what a mistyped login may have meant. */
void attempt_suggest_login(struct attempt *attempt);

/* challenge.c: each is false if OpenSSL fails. */
bool write_challenges(struct writer *out, struct attempt *attempt, bool stale);
bool write_authentication_info(struct writer *out, struct attempt *attempt, const uint8_t *ha1);

#endif
