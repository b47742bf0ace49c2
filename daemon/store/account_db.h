/*
 * Reading and changing the accounts in a local file, which both backends have: accounts.h opens it
 * and commits. Every call may block, so the daemon makes none on its loop.
 *
 * An account that a read gives belongs to the handle, and lasts until the next read. It may be
 * changed and passed to account_db_put().
 */
#ifndef STORE_ACCOUNT_DB_H
#define STORE_ACCOUNT_DB_H

#include "store/database.h"
#include "store/unpacked_account.h"

extern const struct database_kind ACCOUNTS_DATABASE;

enum { ACCOUNT_STATEMENTS = 11 };

/* It lives inside a backend's handle. The members are for store/ alone. */
struct account_db {
    const struct account_ops *ops;
    sqlite3 *sqlite;
    bool is_checked;
    sqlite3_stmt *statements[ACCOUNT_STATEMENTS];
    struct unpacked_account last_read;
};

enum db_result {
    DB_DONE,
    DB_REFUSED, /* there is no such account, or a name is taken; nothing has changed */
    DB_FAILED,  /* close the handle, which undoes the transaction */
};

/* For a backend. `db` must be zeroed, and be released after a failure too. */
bool account_db_init(struct account_db *db, const struct account_ops *ops, const char *state_dir,
                     const char *file_name, struct error *error);
void account_db_release(struct account_db *db);

/* Reads all of the file, unless this handle has done so, and fails if it is damaged. */
bool account_db_check(struct account_db *db, struct error *error);
/* Slower, and finds damage that would leave an account out of account_db_list(). */
bool account_db_check_for_copy(struct account_db *db, struct error *error);

/* The account with this name or, for account_db_owner(), with this name or alias. */
enum db_result account_db_get(struct account_db *db, const char *realm, slice name,
                              struct account **account, struct error *error);
enum db_result account_db_owner(struct account_db *db, const char *realm, slice user,
                                struct account **account, struct error *error);

/* DB_DONE if there is an account with this name, or was one. */
enum db_result account_db_has_had(struct account_db *db, const char *realm, slice name,
                                  struct error *error);

/* Adds or replaces. Refuses a name or alias that is not valid, or that another account has. */
enum db_result account_db_put(struct account_db *db, const struct account *account,
                              struct error *error);
enum db_result account_db_remove(struct account_db *db, const char *realm, const char *name,
                                 struct error *error);

/* Writes an account, or that it is gone, with no check: for one that was checked elsewhere. */
bool account_db_copy(struct account_db *db, const struct account *account, bool removed,
                     struct error *error);

/* Removes those accounts of an origin for which `has_left` is true. */
bool account_db_remove_from(struct account_db *db, uint32_t origin,
                            bool (*has_left)(void *context, slice realm, slice name), void *context,
                            struct error *error);

/* A visitor makes no call on the handle. It returns false to fail the walk, and sets the error. */
typedef bool account_visitor(const struct account *account, bool removed, void *context,
                             struct error *error);

/* In order of realm and name. `realm` may be NULL for all. */
bool account_db_list(struct account_db *db, const char *realm, account_visitor *visit,
                     void *context, struct error *error);

/* Up to `limit` accounts that were changed or removed after `revision`, which moves along. */
bool account_db_changes(struct account_db *db, int64_t *revision, int limit, account_visitor *visit,
                        void *context, struct error *error);

#endif
