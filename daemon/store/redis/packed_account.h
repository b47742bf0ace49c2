/* An account as Redis holds it. docs/internals/storage.md has the layout. */
#ifndef STORE_REDIS_PACKED_ACCOUNT_H
#define STORE_REDIS_PACKED_ACCOUNT_H

#include "store/unpacked_account.h"

enum { PACKED_ACCOUNT_MAX = ALIASES_TEXT_MAX + NETWORKS_TEXT_MAX + PBX_LOGIN_SIZE + 2048 };

void write_packed_account(struct writer *out, const struct account *account, bool removed);

bool read_packed_account(slice bytes, struct unpacked_account *unpacked);

#endif
