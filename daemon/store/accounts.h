/*
 * The interface for accounts. They are always queried in a local file, with account_db.h; a backend
 * says which file that is, and where a commit goes. Every call may block.
 */
#ifndef STORE_ACCOUNTS_H
#define STORE_ACCOUNTS_H

#include "store/account_db.h"

/* It decides what becomes of accounts that the local file has and the backend has lost. */
enum account_role {
    ACCOUNTS_FOR_COMMAND, /* the handle fails */
    ACCOUNTS_FOR_DAEMON,  /* those lost while the handle is open are given back */
    ACCOUNTS_FOR_RESTORE, /* those lost already are given back */
};

/* Each is as the function of its name below. The last three may be NULL. */
struct account_ops {
    struct account_db *(*open)(const struct config *config, enum account_role role,
                               struct error *error);
    void (*close)(struct account_db *db);
    bool (*begin)(struct account_db *db, struct error *error);
    bool (*commit)(struct account_db *db, struct error *error);
    void (*roll_back)(struct account_db *db); /* after that of the local file */
    bool (*refresh)(struct account_db *db, struct error *error);
    bool (*check_present)(const struct config *config, struct error *error);
};

/* The handle keeps no pointer into the configuration. Each returns NULL on failure. */
struct account_db *accounts_open(const struct config *config, struct error *error);
struct account_db *accounts_open_as(const struct config *config, enum account_role role,
                                    struct error *error);
/* Undoes a transaction that was not committed. Accepts NULL. */
void accounts_close(struct account_db *db);

/* Changes go between these two. A commit is on the disk when it returns. */
bool accounts_begin(struct account_db *db, struct error *error);
bool accounts_commit(struct account_db *db, struct error *error);
/* For a handle that stays open after a change has failed. */
void accounts_roll_back(struct account_db *db);

/* Brings the local file up to date. Opening and beginning do so too. */
bool accounts_refresh(struct account_db *db, struct error *error);

/* An empty copy of a wrong or unmounted directory must not replace a good one. */
bool accounts_check_present(const struct config *config, struct error *error);

#endif
