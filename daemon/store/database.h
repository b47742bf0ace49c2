/* Opening an SQLite file of ours: ownership mark, schema version and migrations. */
#ifndef STORE_DATABASE_H
#define STORE_DATABASE_H

#include <sqlite3.h>
#include <stddef.h>

#include "base/error.h"
#include "text/slice.h"

enum { DATABASE_LOCK_WAIT_MS = 5000 };

/* While a file of this name is in the state directory, no database there is opened. */
#define RESTORE_MARKER "restoring"

/* Of the directory in it where a backup is made or unpacked. */
#define STAGING_PREFIX "draft."

#define BINDINGS_FILE "bindings.db"
#define CALLS_FILE "calls.db"
#define REPLICA_FILE "cluster-accounts.db"

/* From db/. Each list ends with NULL, and its length is the current schema version. */
extern const char *const ACCOUNTS_MIGRATIONS[];
extern const char *const BINDINGS_MIGRATIONS[];
extern const char *const CALLS_MIGRATIONS[];
extern const char *const SEQUENCES_MIGRATIONS[];

struct database_kind {
    const char *file_name;
    int application_id;
    const char *const *migrations;
    const char *settings; /* PRAGMAs for each connection */
};

/*
 * Makes or migrates the file as needed. Refuses, and leaves untouched, one that is newer, is not
 * ours, or is older and damaged. The connection waits up to five seconds for a lock, and is for one
 * thread at a time.
 */
sqlite3 *database_open(const char *state_dir, const struct database_kind *kind,
                       struct error *error);

/* Fails if a restore has replaced the file since it was opened, or is about to. */
bool database_check_in_place(sqlite3 *db, const char *state_dir, struct error *error);

/* Reads every page, and fails if the file is damaged. */
bool database_check(sqlite3 *db, struct error *error);
/* Also fails if keys are out of order, or an index lacks a row. Too slow for accounts at start. */
bool database_check_with_indexes(sqlite3 *db, struct error *error);

bool database_run(sqlite3 *db, const char *sql, struct error *error);
bool database_prepare(sqlite3 *db, const char *sql, sqlite3_stmt **statement, struct error *error);

/* Runs a statement that returns no rows, and resets it. */
bool database_step(sqlite3_stmt *statement, struct error *error);

/* By SQLITE_FCNTL_FILE_POINTER or _JOURNAL_POINTER. Borrowed; NULL if it is not open yet. */
sqlite3_file *database_file(sqlite3 *db, int which);

/* Undoes the transaction, if one is open. */
void database_roll_back(sqlite3 *db);

/* Each sets an error that names the file, and returns false: for SQLite's last failure, or ours. */
bool database_fail(sqlite3 *db, struct error *error);
bool database_damaged(sqlite3 *db, const char *what, struct error *error);

/* An absent text binds NULL. Nothing is copied, so every use binds all its parameters anew. */
static inline void bind_text(sqlite3_stmt *statement, int number, slice text)
{
    sqlite3_bind_text64(statement, number, text.ptr, text.len, SQLITE_STATIC, SQLITE_UTF8);
}

static inline slice column_bytes(sqlite3_stmt *row, int column)
{
    const char *bytes = sqlite3_column_blob(row, column);

    return (slice){bytes, bytes == NULL ? 0 : (size_t)sqlite3_column_bytes(row, column)};
}

#endif
