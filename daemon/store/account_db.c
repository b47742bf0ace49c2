#include "store/account_db.h"

#include <openssl/crypto.h>

#include "store/account_row.h"

const struct database_kind ACCOUNTS_DATABASE = {
    .file_name = "accounts.db",
    .application_id = 0x53415541, /* SAUA */
    .migrations = ACCOUNTS_MIGRATIONS,
    .settings = "PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;"
                " PRAGMA journal_size_limit = 0; PRAGMA cache_size = 64",
};

enum statement {
    GET,
    GET_ANY,
    OWNER,
    LIST,
    CHANGES,
    RIVAL,
    PUT,
    REMOVE,
    ADD_ALIAS,
    DROP_ALIASES,
    NEXT_FROM,
    STATEMENTS
};
_Static_assert((int)STATEMENTS == ACCOUNT_STATEMENTS, "the handle has room for each");

static const char *const SQL[STATEMENTS] = {
    [GET] = SELECT_ACCOUNTS "WHERE realm = ?1 AND name = ?2 AND NOT removed",
    [GET_ANY] = SELECT_ACCOUNTS "WHERE realm = ?1 AND name = ?2",
    [OWNER] = SELECT_ACCOUNTS "WHERE realm = ?1 AND NOT removed AND name ="
                              " ifnull((SELECT account FROM aliases"
                              "         WHERE realm = ?1 AND alias = ?2), ?2)",
    [LIST] =
        SELECT_ACCOUNTS "WHERE NOT removed AND (?1 IS NULL OR realm = ?1) ORDER BY realm, name",
    [CHANGES] = SELECT_ACCOUNTS "WHERE revision > ?1 ORDER BY revision LIMIT ?2",
    [RIVAL] = "SELECT account FROM aliases WHERE realm = ?1 AND alias = ?2 AND account <> ?3"
              " UNION ALL SELECT name FROM accounts"
              " WHERE ?2 <> ?3 AND realm = ?1 AND name = ?2 AND NOT removed",
    [PUT] = REPLACE_ACCOUNT,
    [REMOVE] = "REPLACE INTO accounts (realm, name, removed) VALUES (?1, ?2, 1)",
    [ADD_ALIAS] = "REPLACE INTO aliases (realm, alias, account) VALUES (?1, ?2, ?3)",
    [DROP_ALIASES] = "DELETE FROM aliases WHERE realm = ?1 AND account = ?2",
    [NEXT_FROM] = SELECT_ACCOUNTS
    "WHERE revision > ?1 AND origin = ?2 AND NOT removed ORDER BY revision LIMIT 1",
};

bool account_db_init(struct account_db *db, const struct account_ops *ops, const char *state_dir,
                     const char *file_name, struct error *error)
{
    struct database_kind kind = ACCOUNTS_DATABASE;

    kind.file_name = file_name;
    db->ops = ops;
    db->sqlite = database_open(state_dir, &kind, error);
    bool ready = db->sqlite != NULL;
    for (size_t i = 0; ready && i < STATEMENTS; i++)
        ready = database_prepare(db->sqlite, SQL[i], &db->statements[i], error);
    return ready;
}

void account_db_release(struct account_db *db)
{
    for (size_t i = 0; i < STATEMENTS; i++)
        sqlite3_finalize(db->statements[i]);
    sqlite3_close(db->sqlite);
    OPENSSL_cleanse(db, sizeof(*db));
}

bool account_db_check(struct account_db *db, struct error *error)
{
    db->is_checked = db->is_checked || database_check(db->sqlite, error);
    return db->is_checked;
}

bool account_db_check_for_copy(struct account_db *db, struct error *error)
{
    return database_check_with_indexes(db->sqlite, error);
}

static sqlite3_stmt *bound(struct account_db *db, enum statement which, const char *realm,
                           slice name)
{
    bind_text(db->statements[which], 1, sipauth_text(realm));
    bind_text(db->statements[which], 2, name);
    return db->statements[which];
}

static enum db_result read_one(struct account_db *db, enum statement which, const char *realm,
                               slice name, struct account **account, struct error *error)
{
    sqlite3_stmt *query = bound(db, which, realm, name);
    enum db_result result = DB_FAILED;
    int step = sqlite3_step(query);

    *account = NULL;
    if (step == SQLITE_DONE) {
        error_set(error, "there is no account %.*s@%s", (int)name.len, name.ptr, realm);
        result = DB_REFUSED;
    } else if (step != SQLITE_ROW) {
        database_fail(db->sqlite, error);
    } else if (account_row_read(query, &db->last_read, error)) {
        *account = &db->last_read.account;
        result = DB_DONE;
    }
    sqlite3_reset(query);
    return result;
}

enum db_result account_db_get(struct account_db *db, const char *realm, slice name,
                              struct account **account, struct error *error)
{
    return read_one(db, GET, realm, name, account, error);
}

enum db_result account_db_has_had(struct account_db *db, const char *realm, slice name,
                                  struct error *error)
{
    struct account *unused;

    return read_one(db, GET_ANY, realm, name, &unused, error);
}

enum db_result account_db_owner(struct account_db *db, const char *realm, slice user,
                                struct account **account, struct error *error)
{
    return read_one(db, OWNER, realm, user, account, error);
}

/* After a revision that went back, a caller would be given the same rows for ever. */
static bool advances(sqlite3_stmt *row, const int64_t *revision, struct error *error)
{
    return revision == NULL || sqlite3_column_int64(row, COLUMN_REVISION) > *revision ||
           database_damaged(sqlite3_db_handle(row), "its revisions are out of order", error);
}

/* `revision` is NULL unless the rows come in that order. */
static bool walk(struct account_db *db, sqlite3_stmt *query, int64_t *revision,
                 account_visitor *visit, void *context, struct error *error)
{
    int step;

    while ((step = sqlite3_step(query)) == SQLITE_ROW && advances(query, revision, error) &&
           account_row_read(query, &db->last_read, error) &&
           visit(&db->last_read.account, db->last_read.removed, context, error)) {
        if (revision != NULL)
            *revision = sqlite3_column_int64(query, COLUMN_REVISION);
    }
    if (step != SQLITE_ROW && step != SQLITE_DONE)
        database_fail(db->sqlite, error);
    sqlite3_reset(query);
    return step == SQLITE_DONE;
}

bool account_db_list(struct account_db *db, const char *realm, account_visitor *visit,
                     void *context, struct error *error)
{
    bind_text(db->statements[LIST], 1, sipauth_text(realm));
    return walk(db, db->statements[LIST], NULL, visit, context, error);
}

bool account_db_changes(struct account_db *db, int64_t *revision, int limit, account_visitor *visit,
                        void *context, struct error *error)
{
    sqlite3_bind_int64(db->statements[CHANGES], 1, *revision);
    sqlite3_bind_int(db->statements[CHANGES], 2, limit);
    return walk(db, db->statements[CHANGES], revision, visit, context, error);
}

/* Names and aliases share one space in a realm, so that every address has one owner. */
static enum db_result check_name(struct account_db *db, const struct account *account, slice user,
                                 struct error *error)
{
    const char *problem = user_name_problem(user);
    slice plain = user;

    if (problem == NULL && login_split(&plain, sipauth_text(account->realm)) != NAME_PLAIN)
        problem = "ends in @ and its own realm";
    if (problem != NULL) {
        error_set(error, "a name or alias %s", problem);
        return DB_REFUSED;
    }
    sqlite3_stmt *query = bound(db, RIVAL, account->realm, user);
    bind_text(query, 3, sipauth_text(account->name));
    int step = sqlite3_step(query);
    if (step == SQLITE_ROW)
        error_set(error, "%.*s already belongs to the account %s@%s", (int)user.len, user.ptr,
                  sqlite3_column_text(query, 0), account->realm);
    else if (step != SQLITE_DONE)
        database_fail(db->sqlite, error);
    sqlite3_reset(query);
    return step == SQLITE_DONE ? DB_DONE : step == SQLITE_ROW ? DB_REFUSED : DB_FAILED;
}

static enum db_result check_names(struct account_db *db, const struct account *account,
                                  struct error *error)
{
    enum db_result result = check_name(db, account, sipauth_text(account->name), error);
    slice aliases = sipauth_text(account->aliases);

    for (size_t count = 1; result == DB_DONE && aliases.len > 0; count++) {
        if (count > ALIASES_MAX) {
            error_set(error, "an account can have at most %d aliases", ALIASES_MAX);
            return DB_REFUSED;
        }
        result = check_name(db, account, slice_split(&aliases, '\n'), error);
    }
    return result;
}

static bool write_aliases(struct account_db *db, const char *realm, slice name, slice aliases,
                          struct error *error)
{
    bool written = database_step(bound(db, DROP_ALIASES, realm, name), error);

    while (written && aliases.len > 0) {
        slice alias = slice_split(&aliases, '\n');
        sqlite3_stmt *add = bound(db, ADD_ALIAS, realm, alias);

        bind_text(add, 3, name);
        written = slice_equal(alias, name) || database_step(add, error);
    }
    return written;
}

bool account_db_copy(struct account_db *db, const struct account *account, bool removed,
                     struct error *error)
{
    slice name = sipauth_text(account->name);

    return (removed ? database_step(bound(db, REMOVE, account->realm, name), error)
                    : account_row_write(db->statements[PUT], account, error)) &&
           write_aliases(db, account->realm, name,
                         removed ? SLICE("") : sipauth_text(account->aliases), error);
}

enum db_result account_db_put(struct account_db *db, const struct account *account,
                              struct error *error)
{
    enum db_result result = check_names(db, account, error);

    return result == DB_DONE && !account_db_copy(db, account, false, error) ? DB_FAILED : result;
}

enum db_result account_db_remove(struct account_db *db, const char *realm, const char *name,
                                 struct error *error)
{
    struct account *account;
    enum db_result result = account_db_get(db, realm, sipauth_text(name), &account, error);

    return result == DB_DONE && !account_db_copy(db, account, true, error) ? DB_FAILED : result;
}

/* One row at a time, since the table changes on the way. */
bool account_db_remove_from(struct account_db *db, uint32_t origin,
                            bool (*has_left)(void *context, slice realm, slice name), void *context,
                            struct error *error)
{
    sqlite3_stmt *query = db->statements[NEXT_FROM];
    char realm[REALM_NAME_MAX + 1];
    char name[USER_NAME_MAX + 1];

    sqlite3_bind_int64(query, 2, origin);
    for (int64_t revision = 0;;) {
        sqlite3_bind_int64(query, 1, revision);
        int step = sqlite3_step(query);
        if (step != SQLITE_ROW || !advances(query, &revision, error)) {
            bool is_over =
                step == SQLITE_DONE || (step != SQLITE_ROW && database_fail(db->sqlite, error));

            sqlite3_reset(query);
            return is_over;
        }
        revision = sqlite3_column_int64(query, COLUMN_REVISION);
        slice_to_string(column_bytes(query, COLUMN_REALM), realm, sizeof(realm));
        slice_to_string(column_bytes(query, COLUMN_NAME), name, sizeof(name));
        sqlite3_reset(query);
        if (has_left(context, sipauth_text(realm), sipauth_text(name)) &&
            account_db_remove(db, realm, name, error) != DB_DONE)
            return false;
    }
}
