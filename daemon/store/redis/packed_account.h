/* An account as Redis holds it. docs/cluster.md has the layout. */
#ifndef STORE_REDIS_PACKED_ACCOUNT_H
#define STORE_REDIS_PACKED_ACCOUNT_H

#include "config/config.h"
#include "store/account.h"

enum { PACKED_ACCOUNT_MAX = ALIASES_TEXT_MAX + 2048 };

void write_packed_account(struct writer *out, const struct account *account, bool removed);

/* `account` points into the struct. Wipe it after use. */
struct unpacked_account {
    struct account account;
    bool removed;
    char realm[REALM_NAME_MAX + 1];
    char name[USER_NAME_MAX + 1];
    char scheme_param[SIPAUTH_PARAM_MAX + 1];
    char aliases[ALIASES_TEXT_MAX + 1];
};

bool read_packed_account(slice bytes, struct unpacked_account *unpacked);

#endif
