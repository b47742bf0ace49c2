#include "store/redis/packed_account.h"

#include <openssl/crypto.h>

#include "digest/scheme.h"
#include "text/sized.h"

enum flag { IS_REMOVED = 1, IS_DISABLED = 2, IS_LOCKED_BY_ORIGIN = 4, HAS_SIM = 8 };

/* Optional fields come last, each as a tag and a sized value. A reader skips tags that it lacks. */
enum tag { TAG_MAX_CALLS = 1, TAG_NETWORKS = 2, TAG_PBX_LOGIN = 3 };

static slice bytes_of(const void *bytes, size_t size)
{
    return (slice){bytes, bytes != NULL ? size : 0};
}

static void write_sim(struct writer *out, const struct sim *sim)
{
    write_slice(out, bytes_of(&sim->keys, sizeof(sim->keys)));
    write_big_endian(out, sim->amf, 2);
    write_big_endian(out, sim->sqn, 6);
}

static void write_hashes(struct writer *out, const struct account *account)
{
    write_sized(out, sipauth_text(sipauth_scheme_name(account->scheme)));
    write_sized(out, sipauth_text(account->scheme_param));
    for (int i = 0; i < NAME_FORMS * HASH_COUNT; i++) {
        enum sipauth_hash hash = (enum sipauth_hash)(i % HASH_COUNT);

        write_sized(out, bytes_of(account_ha1(account, (enum name_form)(i / HASH_COUNT), hash),
                                  sipauth_hash_size(hash)));
    }
    write_sized(out,
                bytes_of(account->has_cut_ha1 ? account->cut_ha1 : NULL, sizeof(account->cut_ha1)));
}

static void write_optional_fields(struct writer *out, const struct account *account)
{
    if (account->has_max_calls) {
        char space[4];
        struct writer number = WRITER_ON(space);

        write_big_endian(&number, account->max_calls, sizeof(space));
        write_big_endian(out, TAG_MAX_CALLS, 1);
        write_sized(out, writer_text(&number));
    }
    if (account->networks != NULL) {
        write_big_endian(out, TAG_NETWORKS, 1);
        write_sized(out, sipauth_text(account->networks));
    }
    if (account->pbx_login != NULL) {
        char space[sizeof(account->pbx_ha1) + PBX_LOGIN_SIZE];
        struct writer login = WRITER_ON(space);

        write_slice(&login, bytes_of(account->pbx_ha1, sizeof(account->pbx_ha1)));
        write_string(&login, account->pbx_login);
        write_big_endian(out, TAG_PBX_LOGIN, 1);
        write_sized(out, writer_text(&login));
        OPENSSL_cleanse(space, sizeof(space));
    }
}

void write_packed_account(struct writer *out, const struct account *account, bool removed)
{
    char space[ALGORITHMS_TEXT_MAX];
    struct writer algorithms = WRITER_ON(space);

    write_algorithms(&algorithms, account->algorithms);
    write_sized(out, sipauth_text(account->realm));
    write_sized(out, sipauth_text(account->name));
    write_big_endian(out,
                     (removed ? IS_REMOVED : 0U) | (account->disabled ? IS_DISABLED : 0U) |
                         (account->is_locked_by_origin ? IS_LOCKED_BY_ORIGIN : 0U) |
                         (account->has_sim ? HAS_SIM : 0U),
                     1);
    write_big_endian(out, account->epoch, 8);
    write_big_endian(out, account->origin, 4);
    write_sized(out, sipauth_text(account->aliases));
    write_sized(out, writer_text(&algorithms));
    write_sized(out, account_pin_name(account));
    if (account->has_sim)
        write_sim(out, &account->sim);
    else
        write_hashes(out, account);
    write_optional_fields(out, account);
}

static void read_sim(struct reader *in, struct sim *sim)
{
    slice keys = read_slice(in, sizeof(sim->keys));

    memcpy(&sim->keys, keys.ptr, keys.len);
    sim->amf = (uint16_t)read_big_endian(in, 2);
    sim->sqn = read_big_endian(in, 6);
}

static bool read_hashes(struct reader *in, struct unpacked_account *unpacked)
{
    struct account *account = &unpacked->account;

    account->scheme = (uint8_t)sipauth_scheme_find(read_sized(in));
    slice param = read_sized(in);
    if (account->scheme != SIPAUTH_SCHEME_PLAIN) {
        account->scheme_param = unpacked->scheme_param;
        if (!scheme_param_is_valid(account->scheme, param) ||
            !slice_to_string(param, unpacked->scheme_param, sizeof(unpacked->scheme_param)))
            return false;
    }
    for (int i = 0; i < NAME_FORMS * HASH_COUNT; i++) {
        enum sipauth_hash hash = (enum sipauth_hash)(i % HASH_COUNT);
        slice ha1 = read_sized(in);

        if (ha1.len == sipauth_hash_size(hash))
            account_set_ha1(account, (enum name_form)(i / HASH_COUNT), hash,
                            (const uint8_t *)ha1.ptr);
    }
    slice cut = read_sized(in);
    account->has_cut_ha1 = cut.len == sizeof(account->cut_ha1);
    if (account->has_cut_ha1)
        memcpy(account->cut_ha1, cut.ptr, cut.len);
    return true;
}

static bool read_optional_fields(struct reader *in, struct unpacked_account *unpacked)
{
    while (in->rest.len > 0 && !in->exhausted) {
        uint64_t tag = read_big_endian(in, 1);
        slice value = read_sized(in);

        if (tag == TAG_MAX_CALLS) {
            if (value.len != 4)
                return false;
            unpacked->account.has_max_calls = true;
            unpacked->account.max_calls = (uint32_t)big_endian_at((const uint8_t *)value.ptr, 4);
        } else if (tag == TAG_NETWORKS) {
            if (value.len == 0 ||
                !slice_to_string(value, unpacked->networks, sizeof(unpacked->networks)))
                return false;
            unpacked->account.networks = unpacked->networks;
        } else if (tag == TAG_PBX_LOGIN) {
            slice ha1 = slice_head(value, sizeof(unpacked->account.pbx_ha1));
            slice realm = slice_skip(value, ha1.len);
            slice user = slice_split(&realm, '\n');

            if (!account_set_pbx_login(&unpacked->account, unpacked->pbx_login, user, realm, ha1))
                return false;
        }
    }
    return !in->exhausted;
}

bool read_packed_account(slice bytes, struct unpacked_account *unpacked)
{
    struct account *account = &unpacked->account;
    struct reader in = {.rest = bytes};
    slice unknown;

    *account = (struct account){
        .realm = unpacked->realm, .name = unpacked->name, .aliases = unpacked->aliases};
    if (!slice_to_string(read_sized(&in), unpacked->realm, sizeof(unpacked->realm)) ||
        !slice_to_string(read_sized(&in), unpacked->name, sizeof(unpacked->name)))
        return false;
    uint64_t flags = read_big_endian(&in, 1);
    unpacked->removed = (flags & IS_REMOVED) != 0;
    account->disabled = (flags & IS_DISABLED) != 0;
    account->is_locked_by_origin = (flags & IS_LOCKED_BY_ORIGIN) != 0;
    account->has_sim = (flags & HAS_SIM) != 0;
    account->epoch = read_big_endian(&in, 8);
    account->origin = (uint32_t)read_big_endian(&in, 4);
    if (!slice_to_string(read_sized(&in), unpacked->aliases, sizeof(unpacked->aliases)) ||
        !algorithms_parse(read_sized(&in), &account->algorithms, &unknown))
        return false;
    account->pinned = (uint8_t)sipauth_algorithm_find(read_sized(&in));
    if (account->has_sim)
        read_sim(&in, &account->sim);
    return (account->has_sim || read_hashes(&in, unpacked)) && read_optional_fields(&in, unpacked);
}
