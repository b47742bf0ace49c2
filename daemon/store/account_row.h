/* An account as a row of the table `accounts`. */
#ifndef STORE_ACCOUNT_ROW_H
#define STORE_ACCOUNT_ROW_H

#include <sqlite3.h>

#include "store/unpacked_account.h"

/* In the order of enum column. */
#define STORED_COLUMNS                                                                             \
    "realm, name, disabled, epoch, algorithms, ha1_md5, ha1_sha256, ha1_sha512_256,"               \
    " ha1b_md5, ha1b_sha256, ha1b_sha512_256, pwd_algo, pwd_param, aka_k, aka_opc, aka_amf, "      \
    "aka_sqn, origin, pinned, ha1_cut_sha512, max_calls, networks, pbx_user, pbx_realm, pbx_ha1"

/* Both the result columns of SELECT_ACCOUNTS and the parameter numbers of REPLACE_ACCOUNT. */
enum column {
    COLUMN_REVISION,
    COLUMN_REALM,
    COLUMN_NAME,
    COLUMN_DISABLED,
    COLUMN_EPOCH,
    COLUMN_ALGORITHMS,
    COLUMN_FIRST_HA1,
    COLUMN_SCHEME = COLUMN_FIRST_HA1 + NAME_FORMS * HASH_COUNT,
    COLUMN_SCHEME_PARAM,
    COLUMN_K,
    COLUMN_OPC,
    COLUMN_AMF,
    COLUMN_SQN,
    COLUMN_ORIGIN,
    COLUMN_PINNED,
    COLUMN_CUT_HA1,
    COLUMN_MAX_CALLS,
    COLUMN_NETWORKS,
    COLUMN_PBX_USER,
    COLUMN_PBX_REALM,
    COLUMN_PBX_HA1,
    COLUMN_REMOVED,
    COLUMN_ALIASES,
};

#define SELECT_ACCOUNTS                                                                            \
    "SELECT revision, " STORED_COLUMNS ", removed,"                                                \
    " (SELECT group_concat(alias || char(10), '') FROM aliases"                                    \
    "  WHERE aliases.realm = accounts.realm AND account = name) FROM accounts "

#define REPLACE_ACCOUNT                                                                            \
    "REPLACE INTO accounts (" STORED_COLUMNS ")"                                                   \
    " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"

/* Copies the row that a SELECT_ACCOUNTS stands on. */
bool account_row_read(sqlite3_stmt *row, struct unpacked_account *into, struct error *error);

/* Fails if any row could not be read as an account. */
bool account_rows_check(sqlite3 *db, struct error *error);

/* Binds and runs a REPLACE_ACCOUNT. */
bool account_row_write(sqlite3_stmt *put, const struct account *account, struct error *error);

#endif
