#include "store/account_row.h"

#include <openssl/crypto.h>

#include "digest/scheme.h"
#include "store/database.h"

enum { DISABLED_BY_ORIGIN = 2 };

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

static bool read_scheme(sqlite3_stmt *row, struct unpacked_account *into)
{
    slice name = column_bytes(row, COLUMN_SCHEME);
    slice param = column_bytes(row, COLUMN_SCHEME_PARAM);

    if (name.len == 0)
        return true;
    into->account.scheme = (uint8_t)sipauth_scheme_find(name);
    into->account.scheme_param = into->scheme_param;
    return scheme_param_is_valid(into->account.scheme, param) &&
           slice_to_string(param, into->scheme_param, sizeof(into->scheme_param));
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

static bool read_limits(sqlite3_stmt *row, struct unpacked_account *into)
{
    into->account.has_max_calls = sqlite3_column_type(row, COLUMN_MAX_CALLS) != SQLITE_NULL;
    if (sqlite3_column_type(row, COLUMN_NETWORKS) != SQLITE_NULL)
        into->account.networks = into->networks;
    int64_t max_calls = sqlite3_column_int64(row, COLUMN_MAX_CALLS);
    into->account.max_calls = (uint32_t)max_calls;
    return max_calls >= 0 && max_calls <= UINT32_MAX &&
           slice_to_string(column_bytes(row, COLUMN_NETWORKS), into->networks,
                           sizeof(into->networks)) &&
           (into->account.networks == NULL || into->networks[0] != '\0');
}

static bool read_pbx_login(sqlite3_stmt *row, struct unpacked_account *into)
{
    return sqlite3_column_type(row, COLUMN_PBX_USER) == SQLITE_NULL ||
           account_set_pbx_login(
               &into->account, into->pbx_login, column_bytes(row, COLUMN_PBX_USER),
               column_bytes(row, COLUMN_PBX_REALM), column_bytes(row, COLUMN_PBX_HA1));
}

bool account_row_read(sqlite3_stmt *row, struct unpacked_account *into, struct error *error)
{
    slice unknown;

    into->removed = sqlite3_column_int(row, COLUMN_REMOVED) != 0;
    into->account = (struct account){
        .realm = into->realm,
        .name = into->name,
        .aliases = into->aliases,
        .epoch = (uint64_t)sqlite3_column_int64(row, COLUMN_EPOCH),
        .origin = (uint32_t)sqlite3_column_int64(row, COLUMN_ORIGIN),
        .pinned = (uint8_t)sipauth_algorithm_find(column_bytes(row, COLUMN_PINNED)),
        .disabled = sqlite3_column_int(row, COLUMN_DISABLED) != 0,
        .is_locked_by_origin = sqlite3_column_int(row, COLUMN_DISABLED) == DISABLED_BY_ORIGIN,
    };
    if (slice_to_string(column_bytes(row, COLUMN_REALM), into->realm, sizeof(into->realm)) &&
        slice_to_string(column_bytes(row, COLUMN_NAME), into->name, sizeof(into->name)) &&
        slice_to_string(column_bytes(row, COLUMN_ALIASES), into->aliases, sizeof(into->aliases)) &&
        algorithms_parse(column_bytes(row, COLUMN_ALGORITHMS), &into->account.algorithms,
                         &unknown) &&
        read_hashes(row, &into->account) && read_scheme(row, into) &&
        read_sim(row, &into->account) && read_limits(row, into) && read_pbx_login(row, into))
        return true;
    return database_damaged(sqlite3_db_handle(row), "an account has an impossible value", error);
}

bool account_rows_check(sqlite3 *db, struct error *error)
{
    struct unpacked_account account;
    sqlite3_stmt *rows;
    int step;

    if (!database_prepare(db, SELECT_ACCOUNTS, &rows, error))
        return false;
    while ((step = sqlite3_step(rows)) == SQLITE_ROW && account_row_read(rows, &account, error)) {
    }
    if (step != SQLITE_ROW && step != SQLITE_DONE)
        database_fail(db, error);
    sqlite3_finalize(rows);
    OPENSSL_cleanse(&account, sizeof(account));
    return step == SQLITE_DONE;
}

bool account_row_write(sqlite3_stmt *put, const struct account *account, struct error *error)
{
    char space[ALGORITHMS_TEXT_MAX];
    struct writer algorithms = WRITER_ON(space);
    struct pbx_login login = {0};

    write_algorithms(&algorithms, account->algorithms);
    bind_text(put, COLUMN_REALM, sipauth_text(account->realm));
    bind_text(put, COLUMN_NAME, sipauth_text(account->name));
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
    if (account->has_max_calls)
        sqlite3_bind_int64(put, COLUMN_MAX_CALLS, account->max_calls);
    else
        sqlite3_bind_null(put, COLUMN_MAX_CALLS);
    bind_text(put, COLUMN_NETWORKS, sipauth_text(account->networks));
    account_pbx_login(account, &login);
    bind_text(put, COLUMN_PBX_USER, login.user);
    bind_text(put, COLUMN_PBX_REALM, login.realm);
    sqlite3_bind_blob(put, COLUMN_PBX_HA1, login.ha1, sizeof(account->pbx_ha1), SQLITE_STATIC);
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
