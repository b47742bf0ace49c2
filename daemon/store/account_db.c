#include "store/account_db.h"

#include <openssl/crypto.h>
#include <stdlib.h>

#include "auth/scheme.h"
#include "store/database.h"
#include "store/redis/mirror.h"

enum { SCRUB_WAIT_MS = 500, DISABLED_BY_ORIGIN = 2 };

const struct database_kind ACCOUNTS_DATABASE = {
    .file_name = "accounts.db",
    .application_id = 0x53415541, /* SAUA */
    .migrations = ACCOUNTS_MIGRATIONS,
    .settings = "PRAGMA synchronous = FULL; PRAGMA secure_delete = ON;"
                " PRAGMA journal_size_limit = 0; PRAGMA cache_size = 64",
};

/* As parameter numbers for PUT; as result columns, after `revision`. */
#define STORED_COLUMNS                                                                             \
    "realm, name, disabled, epoch, algorithms, ha1_md5, ha1_sha256, ha1_sha512_256,"               \
    " ha1b_md5, ha1b_sha256, ha1b_sha512_256, pwd_algo, pwd_param, aka_k, aka_opc, aka_amf, "      \
    "aka_sqn, origin, pinned, ha1_cut_sha512"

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
    COLUMN_REMOVED,
    COLUMN_ALIASES,
};

#define SELECT_ACCOUNTS                                                                            \
    "SELECT revision, " STORED_COLUMNS ", removed,"                                                \
    " (SELECT group_concat(alias || char(10), '') FROM aliases"                                    \
    "  WHERE aliases.realm = accounts.realm AND account = name) FROM accounts "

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
    [PUT] = "REPLACE INTO accounts (" STORED_COLUMNS ")"
            " VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
    [REMOVE] = "REPLACE INTO accounts (realm, name, removed) VALUES (?1, ?2, 1)",
    [ADD_ALIAS] = "REPLACE INTO aliases (realm, alias, account) VALUES (?1, ?2, ?3)",
    [DROP_ALIASES] = "DELETE FROM aliases WHERE realm = ?1 AND account = ?2",
    [NEXT_FROM] = SELECT_ACCOUNTS
    "WHERE revision > ?1 AND origin = ?2 AND NOT removed ORDER BY revision LIMIT 1",
};

struct account_db {
    sqlite3 *sqlite;
    struct mirror *mirror; /* NULL on a single node */
    sqlite3_stmt *statements[STATEMENTS];
    struct account account; /* the last one read, and its strings */
    char realm[REALM_NAME_MAX + 1];
    char name[USER_NAME_MAX + 1];
    char aliases[ALIASES_TEXT_MAX + 1];
    char scheme_param[SIPAUTH_PARAM_MAX + 1];
};

struct account_db *account_db_open_as(const struct config *config, enum account_source source,
                                      struct error *error)
{
    struct account_db *db = calloc(1, sizeof(*db));
    struct database_kind kind = ACCOUNTS_DATABASE;

    if (db == NULL) {
        error_set(error, "out of memory");
        return NULL;
    }
    if (source != FROM_FILE)
        kind.file_name = MIRROR_FILE;
    db->sqlite = database_open(config->state_dir.ptr, &kind, error);
    bool ready = db->sqlite != NULL;
    for (size_t i = 0; ready && i < STATEMENTS; i++)
        ready = database_prepare(db->sqlite, SQL[i], &db->statements[i], error);
    if (ready && source != FROM_FILE)
        ready = (db->mirror = mirror_open(db, db->sqlite, &config->cluster, source, error)) != NULL;
    if (ready)
        return db;
    account_db_close(db);
    return NULL;
}

struct account_db *account_db_open(const struct config *config, struct error *error)
{
    return account_db_open_as(config, config_is_cluster(config) ? FROM_CLUSTER : FROM_FILE, error);
}

bool account_db_refresh(struct account_db *db, struct error *error)
{
    return db->mirror == NULL || mirror_refresh(db->mirror, error);
}

void account_db_close(struct account_db *db)
{
    if (db == NULL)
        return;
    mirror_close(db->mirror);
    for (size_t i = 0; i < STATEMENTS; i++)
        sqlite3_finalize(db->statements[i]);
    sqlite3_close(db->sqlite);
    OPENSSL_cleanse(db, sizeof(*db));
    free(db);
}

bool account_db_check(struct account_db *db, struct error *error)
{
    return database_check(db->sqlite, error);
}

bool account_db_begin(struct account_db *db, struct error *error)
{
    /* The cache grows only as it is used, and lets a large import keep its index in memory. */
    return database_run(db->sqlite, "PRAGMA cache_size = -49152", error) &&
           (db->mirror != NULL ? mirror_begin(db->mirror, error)
                               : database_run(db->sqlite, "BEGIN IMMEDIATE", error));
}

void account_db_roll_back(struct account_db *db)
{
    database_roll_back(db->sqlite);
    if (db->mirror != NULL)
        mirror_unlock(db->mirror);
}

bool account_db_commit(struct account_db *db, struct error *error)
{
    if (db->mirror != NULL ? !mirror_commit(db->mirror, error)
                           : !database_run(db->sqlite, "COMMIT", error))
        return false;
    /* Replaced hashes stay in both files until a checkpoint. If a reader is in the way, so be it.
     */
    sqlite3_busy_timeout(db->sqlite, SCRUB_WAIT_MS);
    sqlite3_wal_checkpoint_v2(db->sqlite, NULL, SQLITE_CHECKPOINT_TRUNCATE, NULL, NULL);
    sqlite3_busy_timeout(db->sqlite, DATABASE_LOCK_WAIT_MS);
    return true;
}

/* An absent text binds NULL. Nothing is copied, so every use binds all its parameters anew. */
static void bind_text(sqlite3_stmt *statement, int number, slice text)
{
    sqlite3_bind_text64(statement, number, text.ptr, text.len, SQLITE_STATIC, SQLITE_UTF8);
}

static sqlite3_stmt *bound(struct account_db *db, enum statement which, const char *realm,
                           slice name)
{
    bind_text(db->statements[which], 1, sipauth_text(realm));
    bind_text(db->statements[which], 2, name);
    return db->statements[which];
}

static slice column_bytes(sqlite3_stmt *row, int column)
{
    const char *bytes = sqlite3_column_blob(row, column);

    return (slice){bytes, bytes == NULL ? 0 : (size_t)sqlite3_column_bytes(row, column)};
}

static bool read_hashes(sqlite3_stmt *row, struct account *account)
{
    slice cut_ha1 = column_bytes(row, COLUMN_CUT_HA1);

    account->has_cut_ha1 = cut_ha1.len == sizeof(account->cut_ha1);
    if (account->has_cut_ha1)
        memcpy(account->cut_ha1, cut_ha1.ptr, cut_ha1.len);
    for (int i = 0; i < NAME_FORMS * HASH_COUNT; i++) {
        enum sipauth_hash hash = (enum sipauth_hash)(i % HASH_COUNT);
        slice ha1 = column_bytes(row, COLUMN_FIRST_HA1 + i);

        if (ha1.len == sipauth_hash_size(hash))
            account_set_ha1(account, (enum name_form)(i / HASH_COUNT), hash,
                            (const uint8_t *)ha1.ptr);
        else if (ha1.len != 0)
            return false;
    }
    return true;
}

static bool read_scheme(struct account_db *db, sqlite3_stmt *row)
{
    slice name = column_bytes(row, COLUMN_SCHEME);
    slice param = column_bytes(row, COLUMN_SCHEME_PARAM);

    if (name.len == 0)
        return true;
    db->account.scheme = (uint8_t)sipauth_scheme_find(name);
    db->account.scheme_param = db->scheme_param;
    return scheme_param_is_valid(db->account.scheme, param) &&
           slice_to_string(param, db->scheme_param, sizeof(db->scheme_param));
}

static bool read_sim(sqlite3_stmt *row, struct account *account)
{
    slice k = column_bytes(row, COLUMN_K);

    if (k.len == 0)
        return true;
    slice opc = column_bytes(row, COLUMN_OPC);
    if (k.len != SIPAUTH_AKA_BLOCK || opc.len != SIPAUTH_AKA_BLOCK || account->stored != 0)
        return false;
    account->has_sim = true;
    memcpy(account->sim.keys.k, k.ptr, k.len);
    memcpy(account->sim.keys.opc, opc.ptr, opc.len);
    account->sim.amf = (uint16_t)sqlite3_column_int(row, COLUMN_AMF);
    account->sim.sqn = (uint64_t)sqlite3_column_int64(row, COLUMN_SQN);
    return account->sim.sqn <= SIPAUTH_AKA_SQN_MAX;
}

static bool read_account(struct account_db *db, sqlite3_stmt *row, struct error *error)
{
    slice unknown;

    db->account = (struct account){
        .realm = db->realm,
        .name = db->name,
        .aliases = db->aliases,
        .epoch = (uint64_t)sqlite3_column_int64(row, COLUMN_EPOCH),
        .origin = (uint32_t)sqlite3_column_int64(row, COLUMN_ORIGIN),
        .pinned = (uint8_t)sipauth_algorithm_find(column_bytes(row, COLUMN_PINNED)),
        .disabled = sqlite3_column_int(row, COLUMN_DISABLED) != 0,
        .is_locked_by_origin = sqlite3_column_int(row, COLUMN_DISABLED) == DISABLED_BY_ORIGIN,
    };
    if (slice_to_string(column_bytes(row, COLUMN_REALM), db->realm, sizeof(db->realm)) &&
        slice_to_string(column_bytes(row, COLUMN_NAME), db->name, sizeof(db->name)) &&
        slice_to_string(column_bytes(row, COLUMN_ALIASES), db->aliases, sizeof(db->aliases)) &&
        algorithms_parse(column_bytes(row, COLUMN_ALGORITHMS), &db->account.algorithms, &unknown) &&
        read_hashes(row, &db->account) && read_scheme(db, row) && read_sim(row, &db->account))
        return true;
    return database_damaged(db->sqlite, "an account has an impossible value", error);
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
    } else if (read_account(db, query, error)) {
        *account = &db->account;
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

static bool walk(struct account_db *db, sqlite3_stmt *query, int64_t *revision,
                 account_visitor *visit, void *context, struct error *error)
{
    int step;

    while ((step = sqlite3_step(query)) == SQLITE_ROW && read_account(db, query, error) &&
           visit(&db->account, sqlite3_column_int(query, COLUMN_REMOVED) != 0, context, error))
        *revision = sqlite3_column_int64(query, COLUMN_REVISION);
    if (step != SQLITE_ROW && step != SQLITE_DONE)
        database_fail(db->sqlite, error);
    sqlite3_reset(query);
    return step == SQLITE_DONE;
}

bool account_db_list(struct account_db *db, const char *realm, account_visitor *visit,
                     void *context, struct error *error)
{
    int64_t revision;

    bind_text(db->statements[LIST], 1, sipauth_text(realm));
    return walk(db, db->statements[LIST], &revision, visit, context, error);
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

static bool write_row(struct account_db *db, const struct account *account, struct error *error)
{
    sqlite3_stmt *put = bound(db, PUT, account->realm, sipauth_text(account->name));
    char space[ALGORITHMS_TEXT_MAX];
    struct writer algorithms = WRITER_ON(space);

    write_algorithms(&algorithms, account->algorithms);
    for (int column = COLUMN_SCHEME; column <= COLUMN_SQN; column++)
        sqlite3_bind_null(put, column);
    if (account->scheme != SIPAUTH_SCHEME_PLAIN) {
        bind_text(put, COLUMN_SCHEME, sipauth_text(sipauth_scheme_name(account->scheme)));
        bind_text(put, COLUMN_SCHEME_PARAM, sipauth_text(account->scheme_param));
    }
    if (account->has_sim) {
        sqlite3_bind_blob(put, COLUMN_K, account->sim.keys.k, SIPAUTH_AKA_BLOCK, SQLITE_STATIC);
        sqlite3_bind_blob(put, COLUMN_OPC, account->sim.keys.opc, SIPAUTH_AKA_BLOCK, SQLITE_STATIC);
        sqlite3_bind_int(put, COLUMN_AMF, account->sim.amf);
        sqlite3_bind_int64(put, COLUMN_SQN, (int64_t)account->sim.sqn);
    }
    sqlite3_bind_int64(put, COLUMN_ORIGIN, account->origin);
    bind_text(put, COLUMN_PINNED, account_pin_name(account));
    sqlite3_bind_blob(put, COLUMN_CUT_HA1, account->has_cut_ha1 ? account->cut_ha1 : NULL,
                      sizeof(account->cut_ha1), SQLITE_STATIC);
    sqlite3_bind_int(put, COLUMN_DISABLED,
                     account->disabled && account->is_locked_by_origin ? DISABLED_BY_ORIGIN
                                                                       : account->disabled);
    sqlite3_bind_int64(put, COLUMN_EPOCH, (int64_t)account->epoch);
    bind_text(put, COLUMN_ALGORITHMS, algorithms.len > 0 ? writer_text(&algorithms) : SLICE_ABSENT);
    for (int i = 0; i < NAME_FORMS * HASH_COUNT; i++) {
        enum sipauth_hash hash = (enum sipauth_hash)(i % HASH_COUNT);

        sqlite3_bind_blob64(put, COLUMN_FIRST_HA1 + i,
                            account_ha1(account, (enum name_form)(i / HASH_COUNT), hash),
                            sipauth_hash_size(hash), SQLITE_STATIC);
    }
    return database_step(put, error);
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
                    : write_row(db, account, error)) &&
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
        if (step != SQLITE_ROW) {
            bool is_over = step == SQLITE_DONE || database_fail(db->sqlite, error);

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
