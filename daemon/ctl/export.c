#include "ctl/export.h"

#include <csv.h>
#include <errno.h>
#include <openssl/crypto.h>
#include <unistd.h>

#include "ctl/arguments.h"
#include "ctl/output.h"
#include "ctl/user/account_edit.h"
#include "ctl/user/account_name.h"
#include "ctl/user_file.h"
#include "store/backend.h"

#define HEADER                                                                                     \
    "username,realm,alias,algorithms,pinned,disabled,ha1,ha1b,scheme,scheme_param,sim,k,opc,amf,"  \
    "sqn,max_calls,networks,pbx_user,pbx_realm,pbx_ha1\n"

/* write_listed_alias() may write three bytes for one. */
enum { FIELD_MAX = 3 * ALIASES_TEXT_MAX, ROW_MAX = 4 * FIELD_MAX, BUFFER_SIZE = 4 * ROW_MAX };

struct export
{
    struct private_file file;
    struct sequence_reader *sequences; /* NULL without --sim-keys */
    size_t keyless_sims;
    struct writer out;
    char buffer[BUFFER_SIZE];
    char field[FIELD_MAX];
};

/* A spreadsheet would run what starts like a formula. The import takes the apostrophe off again. */
static void write_field(struct export *export, slice text, char end)
{
    struct writer *out = &export->out;
    char space[FIELD_MAX + 1];
    struct writer guarded = WRITER_ON(space);

    if (text.len > 0 && slice_contains(SLICE("=+-@'"), text.ptr[0]))
        write_char(&guarded, '\'');
    write_slice(&guarded, text);
    size_t size = guarded.len > 0 ? csv_write(NULL, 0, space, guarded.len) : 0;
    char *quoted = writer_claim(out, size);
    if (quoted != NULL && size > 0)
        csv_write(quoted, size, space, guarded.len);
    write_char(out, end);
    OPENSSL_cleanse(space, guarded.len);
}

static void write_aliases(struct export *export, slice aliases)
{
    struct writer list = WRITER_ON(export->field);

    while (aliases.len > 0) {
        write_string(&list, list.len > 0 ? " " : "");
        write_listed_alias(&list, slice_split(&aliases, '\n'));
    }
    write_field(export, writer_text(&list), ',');
}

static void write_hashes(struct export *export, const struct account *account, enum name_form form)
{
    struct writer list = WRITER_ON(export->field);

    for (enum sipauth_hash hash = 0; (size_t)hash < HASH_COUNT; hash++) {
        const uint8_t *ha1 = account_ha1(account, form, hash);

        if (ha1 == NULL)
            continue;
        write_string(&list, list.len > 0 ? " " : "");
        write_string(&list, hash_name(hash));
        write_char(&list, ':');
        write_hex(&list, ha1, sipauth_hash_size(hash));
    }
    write_field(export, writer_text(&list), ',');
}

static bool write_sim(struct export *export, const struct account *account, struct error *error)
{
    struct writer *out = &export->out;

    write_string(out, account->has_sim ? "yes," : "no,");
    export->keyless_sims += account->has_sim && export->sequences == NULL;
    if (!account->has_sim || export->sequences == NULL) {
        write_literal(out, ",,,,");
        return true;
    }
    const uint8_t amf[] = {(uint8_t)(account->sim.amf >> 8), (uint8_t)account->sim.amf};
    uint64_t sqn = account->sim.sqn;
    bool is_read =
        sequence_reader_raise(export->sequences, account->realm, account->name, &sqn, error);
    write_hex(out, account->sim.keys.k, SIPAUTH_AKA_BLOCK);
    write_char(out, ',');
    write_hex(out, account->sim.keys.opc, SIPAUTH_AKA_BLOCK);
    write_char(out, ',');
    write_hex(out, amf, sizeof(amf));
    write_char(out, ',');
    write_number(out, sqn);
    write_char(out, ',');
    return is_read;
}

static void write_limits(struct export *export, const struct account *account)
{
    if (account->has_max_calls)
        write_number(&export->out, account->max_calls);
    else
        write_literal(&export->out, "default");
    write_char(&export->out, ',');
    write_field(export, sipauth_text(account->networks != NULL ? account->networks : "any"), ',');
}

static void write_pbx_login(struct export *export, const struct account *account)
{
    struct writer digits = WRITER_ON(export->field);
    struct pbx_login login = {0};

    if (account_pbx_login(account, &login))
        write_hex(&digits, login.ha1, sizeof(account->pbx_ha1));
    write_field(export, login.user, ',');
    write_field(export, login.realm, ',');
    write_field(export, writer_text(&digits), '\n');
}

static bool flush(struct export *export, struct error *error)
{
    slice rest = writer_text(&export->out);

    if (export->out.overflowed)
        return fail(error, "an account is too large to export");
    while (rest.len > 0) {
        ssize_t count = write(export->file.fd, rest.ptr, rest.len);

        if (count < 0)
            return fail(error, "%s: %s", export->file.path, strerror(errno));
        rest = slice_skip(rest, (size_t)count);
    }
    export->out.len = 0;
    return true;
}

static bool write_account(const struct account *account, bool removed, void *context,
                          struct error *error)
{
    struct export *export = context;
    char space[ALGORITHMS_TEXT_MAX];
    struct writer algorithms = WRITER_ON(space);

    (void)removed;
    write_algorithms(&algorithms, account->algorithms);
    write_field(export, sipauth_text(account->name), ',');
    write_field(export, sipauth_text(account->realm), ',');
    write_aliases(export, sipauth_text(account->aliases));
    write_field(export, algorithms.len > 0 ? writer_text(&algorithms) : SLICE("default"), ',');
    write_field(export, account_pin_name(account), ',');
    write_string(&export->out, account->disabled ? "yes," : "no,");
    write_hashes(export, account, NAME_PLAIN);
    write_hashes(export, account, NAME_WITH_REALM);
    write_string(&export->out, account->scheme != SIPAUTH_SCHEME_PLAIN
                                   ? sipauth_scheme_name(account->scheme)
                                   : "");
    write_char(&export->out, ',');
    write_field(export, sipauth_text(account->scheme_param), ',');
    if (!write_sim(export, account, error))
        return false;
    write_limits(export, account);
    write_pbx_login(export, account);
    return export->out.len < BUFFER_SIZE - ROW_MAX || flush(export, error);
}

bool export_accounts(const struct call *call, const struct config *config, struct error *error)
{
    struct export export = {0};

    const char *realm = call_value(call, OPTION_REALM);
    if ((realm != NULL && realm_lookup(config, realm, error) == NULL) ||
        !accounts_check_present(config, error) ||
        !private_file_begin(&export.file, call->operand, error))
        return false;
    export.out = WRITER_ON(export.buffer);
    write_literal(&export.out, HEADER);
    struct account_db *db = accounts_open(config, error);
    bool is_whole =
        db != NULL && account_db_check_for_copy(db, error) &&
        (!call_has(call, OPTION_SIM_KEYS) ||
         (export.sequences = backend_for(config)->sequences->open_reader(config, error)) != NULL) &&
        account_db_list(db, realm, write_account, &export, error) && flush(&export, error);
    sequence_reader_close(export.sequences);
    accounts_close(db);
    is_whole = private_file_end(&export.file, is_whole, error);
    if (is_whole && export.keyless_sims > 0)
        print_warning("%zu SIM accounts are without their keys; --sim-keys includes those",
                      export.keyless_sims);
    OPENSSL_cleanse(&export, sizeof(export));
    return is_whole;
}
