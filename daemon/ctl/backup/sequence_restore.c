#include "ctl/backup/sequence_restore.h"

#include <errno.h>
#include <sys/stat.h>
#include <unistd.h>

#include "sipauth/aka.h"
#include "store/sqlite/sequences.h"
#include "store/state_dir.h"

_Static_assert(SIPAUTH_AKA_IND_BITS == 5 && SEQ_JUMP == 1 << 20, "the SQL below spells these out");

/* False for a row that only damage can have made. */
#define IS_POSSIBLE                                                                                \
    "(length(realm) > 0 AND length(name) > 0 AND next_seq BETWEEN 1 AND 1 << 43"                   \
    " AND era BETWEEN 0 AND 0xffffffff)"

/* A SIM has no row until its first challenge, and its row learns of a new `sqn` at the next. */
static const char JUMP[] =
    "DELETE FROM sequences WHERE NOT " IS_POSSIBLE ";"
    "INSERT INTO sequences SELECT realm, name, aka_sqn, (aka_sqn >> 5) + 1, 0"
    " FROM restored.accounts WHERE aka_sqn IS NOT NULL"
    " ON CONFLICT DO UPDATE SET next_seq = max(next_seq, excluded.next_seq)"
    " WHERE given_sqn != excluded.given_sqn;"
    "UPDATE sequences SET next_seq = min(next_seq + (1 << 20), 1 << 43);"
    "DETACH restored";

static const char READ_COUNTS[] =
    "SELECT realm, name, given_sqn, next_seq, era, " IS_POSSIBLE " FROM sequences";
enum { COLUMN_IS_POSSIBLE = 5, PAGE_BYTES = 4096 };

/* Otherwise SQLite reads nothing from a file that is cut short. The connection cannot write. */
static const char READ_WHAT_IS_LEFT[] = "PRAGMA writable_schema = ON";

/* `era` grows whenever a count goes back, so of two counts this keeps the later. */
static const char KEEP_LATER[] =
    "INSERT INTO sequences VALUES (?, ?, ?, ?, ?) ON CONFLICT DO UPDATE"
    " SET given_sqn = excluded.given_sqn, next_seq = excluded.next_seq, era = excluded.era"
    " WHERE (excluded.era, excluded.next_seq) > (era, next_seq)";

static bool jump(sqlite3 *db, const char *restored_dir, struct error *error)
{
    sqlite3_stmt *attach = NULL;
    char path[PATH_MAX];
    bool is_done = state_path(restored_dir, ACCOUNTS_DATABASE.file_name, path, error) &&
                   database_prepare(db, "ATTACH ? AS restored", &attach, error) &&
                   sqlite3_bind_text(attach, 1, path, -1, SQLITE_STATIC) == SQLITE_OK &&
                   database_step(attach, error) && database_run(db, JUMP, error);

    sqlite3_finalize(attach);
    return is_done;
}

static bool keep_later(sqlite3_stmt *keep, sqlite3_stmt *row, struct error *error)
{
    bind_text(keep, 1, column_bytes(row, 0));
    bind_text(keep, 2, column_bytes(row, 1));
    for (int column = 2; column < COLUMN_IS_POSSIBLE; column++)
        sqlite3_bind_int64(keep, column + 1, sqlite3_column_int64(row, column));
    return database_step(keep, error);
}

/* SQLITE_ERROR is for a file without the table. After any other failure, the file may be sound. */
static bool has_no_more_counts(sqlite3 *db)
{
    int code = sqlite3_errcode(db);

    return code == SQLITE_DONE || code == SQLITE_CORRUPT || code == SQLITE_NOTADB ||
           code == SQLITE_ERROR;
}

/* SQLite fills such a page up with zeros, and its check may pass. */
static bool ends_within_a_page(const char *path)
{
    struct stat status;

    return stat(path, &status) == 0 && status.st_size % PAGE_BYTES != 0;
}

/* A restore is for files that are missing or damaged, so this one is read as far as it goes. */
static bool learn_from(const char *state_dir, const char *name, sqlite3_stmt *keep,
                       struct error *warning, struct error *error)
{
    char path[PATH_MAX];
    sqlite3_stmt *row = NULL;
    sqlite3 *db = NULL;
    bool is_kept = true;
    bool are_all_possible = true;

    if (!state_path(state_dir, name, path, error))
        return false;
    if (access(path, F_OK) != 0 && errno == ENOENT)
        return true;
    if (sqlite3_open_v2(path, &db, SQLITE_OPEN_READONLY, NULL) == SQLITE_OK &&
        sqlite3_busy_timeout(db, DATABASE_LOCK_WAIT_MS) == SQLITE_OK &&
        sqlite3_exec(db, READ_WHAT_IS_LEFT, NULL, NULL, NULL) == SQLITE_OK &&
        sqlite3_prepare_v2(db, READ_COUNTS, -1, &row, NULL) == SQLITE_OK) {
        while (is_kept && sqlite3_step(row) == SQLITE_ROW) {
            if (sqlite3_column_int(row, COLUMN_IS_POSSIBLE) != 0)
                is_kept = keep_later(keep, row, error);
            else
                are_all_possible = false;
        }
    }
    if (is_kept && !has_no_more_counts(db))
        is_kept = fail(error,
                       "%s: %s. Put that right and try again, or move it away to restore without "
                       "its sequence numbers",
                       path, sqlite3_errmsg(db));
    if (is_kept && (sqlite3_errcode(db) != SQLITE_DONE || !are_all_possible ||
                    ends_within_a_page(path) || !database_check_with_indexes(db, warning)))
        error_set(warning,
                  "%s is damaged, so a SIM may be sent sequence numbers that it has had, and then "
                  "resynchronises",
                  path);
    sqlite3_finalize(row);
    sqlite3_close(db);
    return is_kept;
}

bool sequences_catch_up(const char *restored_dir, const char *state_dir, struct error *warning,
                        struct error *error)
{
    sqlite3 *db = database_open(restored_dir, &SEQUENCES_DATABASE, error);
    sqlite3_stmt *keep = NULL;
    bool is_done = db != NULL && jump(db, restored_dir, error) &&
                   database_prepare(db, KEEP_LATER, &keep, error) &&
                   database_run(db, "BEGIN", error) &&
                   learn_from(state_dir, SEQUENCES_DATABASE.file_name, keep, warning, error) &&
                   learn_from(state_dir, RESTORE_MARKER, keep, warning, error) &&
                   database_run(db, "COMMIT", error);

    sqlite3_finalize(keep);
    sqlite3_close(db);
    return is_done;
}
