/* One account, as a value. It holds secrets: wipe a copy when done with it. */
#ifndef STORE_ACCOUNT_H
#define STORE_ACCOUNT_H

#include "base/address.h"
#include "config/config.h"
#include "digest/algorithm.h"
#include "sipauth/aka.h"
#include "text/writer.h"

enum {
    USER_NAME_MAX = 128,
    ALIASES_MAX = 64,
    ALIASES_TEXT_MAX = ALIASES_MAX * (USER_NAME_MAX + 1),
    ALGORITHMS_TEXT_MAX = 256,
    ACCOUNT_NETWORKS_MAX = 64,
    NETWORKS_TEXT_MAX = ACCOUNT_NETWORKS_MAX * (INET6_ADDRSTRLEN + sizeof("/128")),
    PBX_LOGIN_SIZE = USER_NAME_MAX + 1 + REALM_NAME_MAX + 1,
};

/* A phone may give its login as `name` or as `name@realm`, and the hash covers what it gave. */
enum name_form { NAME_PLAIN, NAME_WITH_REALM, NAME_FORMS };

struct sim {
    struct sipauth_aka_keys keys;
    uint64_t sqn; /* as it was given: the daemon keeps its own count, which starts above this */
    uint16_t amf;
};

/* The strings are borrowed. The daemon holds one for every account, so the flags are bits. */
struct account {
    const char *realm;
    const char *name;
    const char *aliases;      /* each followed by a newline; never NULL */
    const char *scheme_param; /* NULL for the plain scheme */
    const char *networks;     /* ADDRESS/LENGTH, joined by commas; NULL for any */
    const char *pbx_login;    /* USER, a newline and REALM, of `pbx_ha1`; NULL if it has none */
    uint64_t epoch;           /* bindings are valid only while they carry this value */
    algorithm_set algorithms; /* 0 allows all that the realm does or, with a SIM, AKAv1-MD5 */
    uint32_t origin;          /* a hash of the name of the source that it was imported from, or 0 */
    uint32_t max_calls;       /* 0 leaves only emergency calls */
    bool has_max_calls : 1;   /* without it, the config's limit holds */
    bool disabled : 1;
    bool is_locked_by_origin : 1; /* why it is disabled, so that an import may undo that */
    bool has_sim : 1;
    bool has_cut_ha1 : 1;
    uint8_t pinned; /* an enum sipauth_algorithm, or 0; it counts only in a realm that pins */
    uint8_t scheme; /* an enum sipauth_scheme: the hashes are of its A3 */
    uint8_t stored; /* which of the hashes are present; none with a SIM */
    union {
        uint8_t ha1[NAME_FORMS][16 + 32 + 32];
        struct sim sim;
    };
    uint8_t cut_ha1[SIPAUTH_HASH_MAX]; /* see cut_sha512_ha1() */
    uint8_t pbx_ha1[16];
};

/* What an account logs in to the PBX with. It borrows from the account. */
struct pbx_login {
    slice user;
    slice realm;
    const uint8_t *ha1; /* MD5 */
};

/* False if it has none. */
bool account_pbx_login(const struct account *account, struct pbx_login *login);
/* The account then borrows `space`. False, with nothing changed, if a part is not valid. */
bool account_set_pbx_login(struct account *account, char space[PBX_LOGIN_SIZE], slice user,
                           slice realm, slice ha1);
void account_clear_pbx_login(struct account *account);

/* NULL if the name will do for an account or an alias; otherwise static text that says why not. */
const char *user_name_problem(slice name);

/* If `login` is `name@realm`, shortens it to the name. */
enum name_form login_split(slice *login, slice realm);

/* Writes the login that a phone gives in this form. */
void write_login(struct writer *out, const struct account *account, enum name_form form);

/* sipauth_hash_size() bytes, or NULL if that hash is not stored. */
const uint8_t *account_ha1(const struct account *account, enum name_form form,
                           enum sipauth_hash hash);
void account_set_ha1(struct account *account, enum name_form form, enum sipauth_hash hash,
                     const uint8_t *ha1);
/* Only the phone's: the login for the PBX stays. */
void account_clear_secrets(struct account *account);

/* Replaces the phone's secrets, and sets the plain scheme. False if OpenSSL fails. */
bool account_set_password(struct account *account, struct sipauth_hasher *hasher, slice password);

/* It changes with the password or the SIM. It is no defence against guessing, so never show it. */
uint32_t account_secret_hash(const struct account *account);

/* Draws a new epoch, which voids the account's bindings. A new account needs one too. */
bool account_new_epoch(struct account *account);

/* Static text; absent if it is not pinned. */
slice account_pin_name(const struct account *account);

bool account_allows(const struct account *account, enum sipauth_algorithm algorithm);

/* The algorithms that the account allows and has a secret for. */
algorithm_set account_usable_algorithms(const struct account *account, enum name_form form);

/* Whether `user` is the account's name or one of its aliases. */
bool account_owns(const struct account *account, slice user);

/* Whether the account may log in from this address. */
bool account_admits(const struct account *account, const struct address *source);

/* Names joined by commas. On failure, `unknown` is the name at fault. */
bool algorithms_parse(slice names, algorithm_set *set, slice *unknown);
void write_algorithms(struct writer *out, algorithm_set set);

#endif
