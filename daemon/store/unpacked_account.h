/* An account as it was read from SQLite or Redis, with room for its strings. */
#ifndef STORE_UNPACKED_ACCOUNT_H
#define STORE_UNPACKED_ACCOUNT_H

#include "config/config.h"
#include "store/account.h"

/* `account` points into the struct. Wipe it after use. */
struct unpacked_account {
    struct account account;
    bool removed;
    char realm[REALM_NAME_MAX + 1];
    char name[USER_NAME_MAX + 1];
    char scheme_param[SIPAUTH_PARAM_MAX + 1];
    char networks[NETWORKS_TEXT_MAX + 1];
    char pbx_login[PBX_LOGIN_SIZE];
    char aliases[ALIASES_TEXT_MAX + 1];
};

#endif
