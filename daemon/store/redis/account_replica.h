/*
 * A node's replica of the cluster's accounts, in a file like accounts.db. Commands read and change
 * the replica, and a commit sends the changes to the account log in Redis.
 */
#ifndef STORE_REDIS_ACCOUNT_REPLICA_H
#define STORE_REDIS_ACCOUNT_REPLICA_H

#include "store/accounts.h"

extern const struct account_ops ACCOUNTS_IN_REDIS;

#endif
