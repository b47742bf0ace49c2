/* The accounts of a single node, in accounts.db. */
#ifndef STORE_SQLITE_ACCOUNTS_H
#define STORE_SQLITE_ACCOUNTS_H

#include "store/accounts.h"

extern const struct account_ops ACCOUNTS_IN_SQLITE;

#endif
