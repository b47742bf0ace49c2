#include "ctl/user/account_secret.h"

#include <openssl/crypto.h>

#include "base/random.h"
#include "ctl/secret.h"
#include "digest/scheme.h"
#include "text/encoding.h"
#include "text/reader.h"

/* A list of algorithms for the other kind of secret would shut the account out. */
static void replace_secret(struct account_edit *edit, bool with_sim)
{
    account_clear_secrets(&edit->account);
    edit->account.algorithms &= with_sim ? AKA_ALGORITHMS : ~AKA_ALGORITHMS;
}

bool edit_set_password(struct account_edit *edit, struct sipauth_hasher *hasher, slice password,
                       struct error *error)
{
    replace_secret(edit, false);
    return secret_check_password(password, error) &&
           (account_set_password(&edit->account, hasher, password) ||
            fail(error, "OpenSSL cannot hash the password"));
}

/* Wipes `derived`. */
static bool set_derived(struct account_edit *edit, struct sipauth_hasher *hasher,
                        struct sipauth_derived *derived, struct error *error)
{
    bool is_set = edit_set_password(edit, hasher, sipauth_text(derived->a3), error);

    memcpy(edit->scheme_param, derived->param, sizeof(edit->scheme_param));
    edit->account.scheme = (uint8_t)derived->scheme;
    edit->account.scheme_param = edit->scheme_param;
    OPENSSL_cleanse(derived, sizeof(*derived));
    return is_set;
}

bool scheme_check(const char *name, struct error *error)
{
    char space[256];
    struct writer known = WRITER_ON(space);

    if (sipauth_scheme_find(sipauth_text(name)) != SIPAUTH_SCHEME_UNKNOWN)
        return true;
    for (int scheme = SIPAUTH_SCHEME_SHA; scheme < SCHEME_COUNT; scheme++) {
        write_literal(&known, ", ");
        write_string(&known, sipauth_scheme_name((enum sipauth_scheme)scheme));
    }
    return fail(error, "unknown scheme; give one of plain%.*s", (int)known.len, space);
}

bool edit_set_scheme_password(struct account_edit *edit, struct sipauth_hasher *hasher,
                              enum sipauth_scheme scheme, slice password, struct error *error)
{
    enum { DES_READS = 8, BCRYPT_READS = 72 };
    char space[SIPAUTH_PARAM_MAX];
    struct writer param = WRITER_ON(space);
    uint8_t entropy[SALT_ENTROPY_SIZE];
    struct sipauth_derived derived;

    if (scheme == SIPAUTH_SCHEME_PLAIN)
        return edit_set_password(edit, hasher, password, error);
    if (!secret_check_password(password, error))
        return false;
    if ((scheme == SIPAUTH_SCHEME_CRYPT_DES && password.len > DES_READS) ||
        (scheme == SIPAUTH_SCHEME_CRYPT_BLOWFISH && password.len > BCRYPT_READS))
        return fail(error, "%s would ignore the end of this password", sipauth_scheme_name(scheme));
    if (!random_system(entropy, sizeof(entropy)))
        return fail(error, "OpenSSL has no random numbers");
    write_param_like(&param, scheme, sipauth_text(scheme_info(scheme)->usual_param), entropy);
    if (!sipauth_scheme_derive(scheme, writer_text(&param), password, &derived))
        return fail(error, "%s cannot hash this password", sipauth_scheme_name(scheme));
    return set_derived(edit, hasher, &derived, error);
}

bool hash_by_name(slice name, enum sipauth_hash *hash)
{
    for (*hash = 0; (size_t)*hash < HASH_COUNT; (*hash)++) {
        if (slice_equal_nocase(name, sipauth_text(hash_name(*hash))))
            return true;
    }
    return false;
}

/* Leaves the digits in `word`. */
static bool take_hash_name(slice *word, enum sipauth_hash *hash)
{
    *hash = SIPAUTH_HASH_MD5;
    if (!slice_contains(*word, ':'))
        return word->len == 2 * sipauth_hash_size(*hash);
    return hash_by_name(slice_split(word, ':'), hash);
}

static bool add_hash(struct account *account, enum name_form form, slice word, struct error *error)
{
    uint8_t ha1[SIPAUTH_HASH_MAX];
    enum sipauth_hash hash;

    if (!take_hash_name(&word, &hash))
        return fail(error, "that is no hash that we know: give {SSHA}..., $6$... or the like, or "
                           "an H(A1) as MD5:HEX, SHA-256:HEX or SHA-512-256:HEX");
    if (account_ha1(account, form, hash) != NULL)
        return fail(error, "there are two %s hashes", hash_name(hash));
    bool decoded = hex_decode(word, ha1, sipauth_hash_size(hash));
    if (decoded)
        account_set_ha1(account, form, hash, ha1);
    OPENSSL_cleanse(ha1, sizeof(ha1));
    return decoded || fail(error, "the %s hash must be %zu hex digits", hash_name(hash),
                           2 * sipauth_hash_size(hash));
}

bool edit_add_hashes(struct account_edit *edit, enum name_form form, slice hashes,
                     struct error *error)
{
    slice word;

    while (next_word(&hashes, &word)) {
        if (!add_hash(&edit->account, form, word, error))
            return false;
    }
    return true;
}

bool edit_set_hashes(struct account_edit *edit, struct sipauth_hasher *hasher, slice hashes,
                     struct error *error)
{
    struct sipauth_derived derived;

    if (sipauth_scheme_read(slice_trim(hashes), &derived))
        return set_derived(edit, hasher, &derived, error);
    replace_secret(edit, false);
    return edit_add_hashes(edit, NAME_PLAIN, hashes, error) &&
           (edit->account.stored != 0 || fail(error, "there is no hash"));
}

bool edit_name_scheme(struct account_edit *edit, slice name, slice param, struct error *error)
{
    enum sipauth_scheme scheme = sipauth_scheme_find(name);

    if (scheme == SIPAUTH_SCHEME_PLAIN)
        return true;
    if (scheme == SIPAUTH_SCHEME_UNKNOWN || !scheme_param_is_valid(scheme, param) ||
        !slice_to_string(param, edit->scheme_param, sizeof(edit->scheme_param)))
        return fail(error, "the scheme is unknown, or its parameter is not valid");
    edit->account.scheme = (uint8_t)scheme;
    edit->account.scheme_param = edit->scheme_param;
    return true;
}

bool sim_parse(struct sipauth_hasher *hasher, const struct sim_text *text, struct sim *sim,
               struct error *error)
{
    bool has_op = text->op.len > 0;
    uint8_t amf[2] = {0x80, 0x00};

    *sim = (struct sim){0};
    if (!hex_decode(text->k, sim->keys.k, SIPAUTH_AKA_BLOCK))
        return fail(error, "k must be 32 hex digits");
    if (has_op == (text->opc.len > 0))
        return fail(error, "give either op or opc");
    if (!hex_decode(has_op ? text->op : text->opc, sim->keys.opc, SIPAUTH_AKA_BLOCK))
        return fail(error, "%s must be 32 hex digits", has_op ? "op" : "opc");
    if (has_op && !sipauth_aka_set_op(hasher, &sim->keys, sim->keys.opc))
        return fail(error, "OpenSSL cannot compute OPc");
    if (text->amf.ptr != NULL && !hex_decode(text->amf, amf, sizeof(amf)))
        return fail(error, "amf must be 4 hex digits");
    sim->amf = (uint16_t)big_endian_at(amf, sizeof(amf));
    if (text->sqn.ptr != NULL &&
        (!slice_to_number(text->sqn, &sim->sqn) || sim->sqn > SIPAUTH_AKA_SQN_MAX))
        return fail(error, "sqn must be a decimal number below 2^48");
    if (sim->sqn > SIPAUTH_AKA_SQN_MAX - UINT32_MAX)
        return fail(error, "sqn is within 2^32 of its end, which leaves too few numbers");
    return true;
}

bool sim_split(slice words, struct sim_text *text, struct error *error)
{
    const struct {
        const char *name;
        slice *value;
    } fields[] = {{"k", &text->k},
                  {"op", &text->op},
                  {"opc", &text->opc},
                  {"amf", &text->amf},
                  {"sqn", &text->sqn}};
    slice word;

    *text = (struct sim_text){0};
    while (next_word(&words, &word)) {
        slice name = slice_split(&word, '=');
        size_t i = 0;

        while (i < COUNT_OF(fields) && !slice_equal_nocase(name, sipauth_text(fields[i].name)))
            i++;
        if (i == COUNT_OF(fields))
            return fail(error, "SIM keys are written k=HEX op=HEX|opc=HEX [amf=HEX] [sqn=DECIMAL]");
        if (fields[i].value->ptr != NULL)
            return fail(error, "%s is given twice", fields[i].name);
        *fields[i].value = word;
    }
    return true;
}

bool edit_set_sim(struct account_edit *edit, struct sipauth_hasher *hasher,
                  const struct sim_text *text, struct error *error)
{
    replace_secret(edit, true);
    edit->account.has_sim = true;
    return sim_parse(hasher, text, &edit->account.sim, error);
}

bool edit_set_pbx_ha1(struct account_edit *edit, slice user, slice realm, slice ha1,
                      struct error *error)
{
    return account_set_pbx_login(&edit->account, edit->pbx_login, user, realm, ha1) ||
           fail(error, "the user or the realm of the login for the PBX is missing or not valid");
}

bool edit_set_pbx_password(struct account_edit *edit, struct sipauth_hasher *hasher, slice user,
                           slice realm, slice password, struct error *error)
{
    uint8_t ha1[SIPAUTH_HASH_MAX];

    if (!secret_check_password(password, error))
        return fail(error, "for the PBX, %s", error->text);
    bool is_set =
        (sipauth_ha1(hasher, SIPAUTH_HASH_MD5, user, realm, password, ha1) ||
         fail(error, "OpenSSL cannot hash the password")) &&
        edit_set_pbx_ha1(edit, user, realm,
                         (slice){(const char *)ha1, sizeof(edit->account.pbx_ha1)}, error);
    OPENSSL_cleanse(ha1, sizeof(ha1));
    return is_set;
}
