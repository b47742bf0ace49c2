#include "digest/scheme.h"

#include <openssl/crypto.h>

#include "text/encoding.h"

#define CRYPT_ALPHABET "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
#define EIGHT_BYTES "AAAAAAAAAAA="

enum { BCRYPT_PREFIX = sizeof("$2y$05$") - 1, BCRYPT_SALT = 22, DES_SALT = 2, DIGEST_MAX = 64 };
enum { BCRYPT_COST_MAX = 14, SHA_CRYPT_ROUNDS_MAX = 1000000 };

static const struct scheme_info SCHEMES[SCHEME_COUNT] = {
    [SIPAUTH_SCHEME_PLAIN] = {.name = "plain"},
    [SIPAUTH_SCHEME_UNKNOWN] = {.name = "unknown"},
    [SIPAUTH_SCHEME_SHA] = {"sha", "{SHA}", "SHA1", 20, false, NULL},
    [SIPAUTH_SCHEME_MD5] = {"md5", "{MD5}", "MD5", 16, false, NULL},
    [SIPAUTH_SCHEME_SSHA] = {"ssha", "{SSHA}", "SHA1", 20, false, EIGHT_BYTES},
    [SIPAUTH_SCHEME_SMD5] = {"smd5", "{SMD5}", "MD5", 16, false, EIGHT_BYTES},
    [SIPAUTH_SCHEME_SSHA256] = {"ssha256", "{SSHA256}", "SHA2-256", 32, false, EIGHT_BYTES},
    [SIPAUTH_SCHEME_SSHA512] = {"ssha512", "{SSHA512}", "SHA2-512", 64, false, EIGHT_BYTES},
    [SIPAUTH_SCHEME_CRYPT_DES] = {"crypt-des", "", NULL, 11, false, ".."},
    [SIPAUTH_SCHEME_CRYPT_MD5] = {"crypt-md5", "$1$", NULL, 22, false, "........"},
    [SIPAUTH_SCHEME_CRYPT_APACHE] = {"crypt-apache", "$apr1$", NULL, 22, false, "........"},
    [SIPAUTH_SCHEME_CRYPT_BLOWFISH] = {"crypt-blowfish", "$2", NULL, 31, true,
                                       "$2b$10$......................"},
    [SIPAUTH_SCHEME_CRYPT_SHA256] = {"crypt-sha256", "$5$", NULL, 43, true, "$5$................"},
    [SIPAUTH_SCHEME_CRYPT_SHA512] = {"crypt-sha512", "$6$", NULL, 86, true, "$6$................"},
    [SIPAUTH_SCHEME_CRYPT_YESCRYPT] = {"crypt-yescrypt", "$y$", NULL, 43, true,
                                       "$y$j9T$......................"},
};

const struct scheme_info *scheme_info(enum sipauth_scheme scheme)
{
    return &SCHEMES[(size_t)scheme < SCHEME_COUNT ? scheme : SIPAUTH_SCHEME_UNKNOWN];
}

enum sipauth_scheme sipauth_scheme_find(slice name)
{
    for (size_t i = 0; i < SCHEME_COUNT; i++) {
        if (slice_equal_nocase(name, sipauth_text(SCHEMES[i].name)))
            return (enum sipauth_scheme)i;
    }
    return SIPAUTH_SCHEME_UNKNOWN;
}

const char *sipauth_scheme_name(enum sipauth_scheme scheme)
{
    return scheme_info(scheme)->name;
}

static bool is_made_of(slice text, slice alphabet)
{
    for (size_t i = 0; i < text.len; i++) {
        if (!slice_contains(alphabet, text.ptr[i]))
            return false;
    }
    return true;
}

static bool is_crypt_text(slice text, size_t shortest, size_t longest)
{
    return text.len >= shortest && text.len <= longest && is_made_of(text, SLICE(CRYPT_ALPHABET));
}

/* Tools differ in what they put in these salts. Nothing here needs quoting, or ends a field. */
static bool is_free_salt(slice text, size_t longest)
{
    return text.len > 0 && text.len <= longest && is_made_of(text, SLICE(CRYPT_ALPHABET "+-_=@~"));
}

/* Up to and with the last `c`. */
static slice through_last(slice text, char c)
{
    while (text.len > 0 && text.ptr[text.len - 1] != c)
        text.len--;
    return text;
}

/* What stands between a setting's marker and its salt, without the dollar sign that ends it. */
static slice cost_of(const struct scheme_info *info, slice setting)
{
    slice cost = slice_skip(through_last(setting, '$'), strlen(info->marker));

    return slice_head(cost, cost.len > 0 ? cost.len - 1 : 0);
}

static bool read_rounds(slice cost, uint64_t *rounds)
{
    *rounds = 0;
    return cost.len == 0 || (slice_starts_with(cost, SLICE("rounds=")) &&
                             slice_to_number(slice_skip(cost, sizeof("rounds=") - 1), rounds));
}

static bool setting_is_valid(enum sipauth_scheme scheme, slice setting)
{
    const struct scheme_info *info = scheme_info(scheme);
    slice salt = slice_skip(setting, through_last(setting, '$').len);
    slice cost = cost_of(info, setting);
    uint64_t number;

    if (!slice_starts_with(setting, sipauth_text(info->marker)))
        return false;
    if (scheme == SIPAUTH_SCHEME_CRYPT_BLOWFISH)
        return setting.len == BCRYPT_PREFIX + BCRYPT_SALT &&
               is_crypt_text(salt, BCRYPT_SALT, BCRYPT_SALT) &&
               slice_contains(SLICE("aby"), cost.ptr[0]) && cost.ptr[1] == '$' &&
               slice_to_number(slice_skip(cost, 2), &number) && number >= 4 && number <= 31;
    if (scheme == SIPAUTH_SCHEME_CRYPT_YESCRYPT)
        return is_crypt_text(cost, 3, 16) && is_crypt_text(salt, 1, SALT_MAX);
    /* crypt() would take an empty field for the salt. */
    if (slice_starts_with(slice_skip(setting, strlen(info->marker)), SLICE("$")))
        return false;
    /* A salt that reads as rounds would be taken for them. */
    return read_rounds(cost, &number) && is_free_salt(salt, 16) &&
           !slice_starts_with(salt, SLICE("rounds="));
}

bool scheme_param_is_valid(enum sipauth_scheme scheme, slice param)
{
    const struct scheme_info *info = scheme_info(scheme);
    char space[SALT_MAX];
    struct writer salt = WRITER_ON(space);

    if (scheme == SIPAUTH_SCHEME_UNKNOWN || param.len > SIPAUTH_PARAM_MAX)
        return false;
    if (info->usual_param == NULL)
        return param.len == 0;
    if (info->digest != NULL)
        return base64_decode(&salt, param) && salt.len > 0;
    if (info->param_is_setting)
        return setting_is_valid(scheme, param);
    return scheme == SIPAUTH_SCHEME_CRYPT_DES ? is_crypt_text(param, DES_SALT, DES_SALT)
                                              : is_free_salt(param, 8);
}

bool sipauth_scheme_is_affordable(enum sipauth_scheme scheme, slice param)
{
    uint64_t number;

    if (!scheme_param_is_valid(scheme, param))
        return false;
    if (!scheme_info(scheme)->param_is_setting)
        return true;
    slice cost = cost_of(scheme_info(scheme), param);
    if (scheme == SIPAUTH_SCHEME_CRYPT_BLOWFISH)
        return slice_to_number(slice_skip(cost, 2), &number) && number <= BCRYPT_COST_MAX;
    /* Only what crypt_gensalt() makes for its costs 1 to 9: N up to 2^16, and r of 8 or 32. */
    if (scheme == SIPAUTH_SCHEME_CRYPT_YESCRYPT)
        return cost.len == 3 && cost.ptr[0] == 'j' &&
               slice_contains(SLICE("789ABCD"), cost.ptr[1]) &&
               slice_contains(SLICE("5T"), cost.ptr[2]);
    return read_rounds(cost, &number) && number <= SHA_CRYPT_ROUNDS_MAX;
}

static bool read_ldap(const struct scheme_info *info, slice encoded,
                      struct sipauth_derived *derived)
{
    char space[DIGEST_MAX + SALT_MAX];
    struct writer decoded = WRITER_ON(space);
    struct writer param = {.data = derived->param, .capacity = SIPAUTH_PARAM_MAX};
    bool is_whole = base64_decode(&decoded, encoded) && decoded.len >= info->hash_size;

    if (is_whole) {
        hex_encode(derived->a3, space, info->hash_size);
        write_base64(&param, space + info->hash_size, decoded.len - info->hash_size);
    }
    OPENSSL_cleanse(space, sizeof(space));
    return is_whole && !param.overflowed;
}

static bool read_crypt(const struct scheme_info *info, slice stored,
                       struct sipauth_derived *derived)
{
    /* DES and bcrypt have no dollar sign between the salt and the hash. */
    bool is_joined = derived->scheme == SIPAUTH_SCHEME_CRYPT_DES ||
                     derived->scheme == SIPAUTH_SCHEME_CRYPT_BLOWFISH;
    size_t tail = info->hash_size + (is_joined ? 0 : 1);

    if (stored.len <= tail || (!is_joined && stored.ptr[stored.len - tail] != '$') ||
        !is_crypt_text(slice_skip(stored, stored.len - info->hash_size), 1, info->hash_size))
        return false;
    slice setting = slice_head(stored, stored.len - tail);
    return slice_to_string(slice_skip(setting, info->param_is_setting ? 0 : strlen(info->marker)),
                           derived->param, sizeof(derived->param)) &&
           slice_to_string(stored, derived->a3, sizeof(derived->a3));
}

static bool skip_marker(slice *text, slice marker)
{
    if (!slice_equal_nocase(slice_head(*text, marker.len), marker))
        return false;
    *text = slice_skip(*text, marker.len);
    return true;
}

bool sipauth_scheme_read(slice stored, struct sipauth_derived *derived)
{
    bool is_crypt = skip_marker(&stored, SLICE("{CRYPT}"));

    for (size_t i = SIPAUTH_SCHEME_SHA; i < SCHEME_COUNT; i++) {
        const struct scheme_info *info = &SCHEMES[i];
        slice marker = sipauth_text(info->marker);
        slice rest = stored;
        bool is_read;

        *derived = (struct sipauth_derived){.scheme = (enum sipauth_scheme)i};
        if (info->digest == NULL)
            is_read = slice_starts_with(stored, marker) && read_crypt(info, stored, derived);
        else
            is_read = !is_crypt &&
                      (skip_marker(&rest, marker) ||
                       (i == SIPAUTH_SCHEME_SHA && skip_marker(&rest, SLICE("{SHA1}")))) &&
                      read_ldap(info, rest, derived);
        if (is_read && scheme_param_is_valid(derived->scheme, sipauth_text(derived->param)))
            return true;
    }
    OPENSSL_cleanse(derived, sizeof(*derived));
    return false;
}

/* The last character of a salt that encodes whole bytes has only some of its bits in use. */
static slice last_characters(enum sipauth_scheme scheme, size_t salt_length)
{
    if (scheme == SIPAUTH_SCHEME_CRYPT_BLOWFISH)
        return SLICE(".Oeu");
    if (scheme == SIPAUTH_SCHEME_CRYPT_YESCRYPT && salt_length % 4 >= 2)
        return slice_head(SLICE(CRYPT_ALPHABET), salt_length % 4 == 2 ? 4 : 16);
    return SLICE(CRYPT_ALPHABET);
}

void write_param_like(struct writer *out, enum sipauth_scheme scheme, slice model,
                      const uint8_t entropy[SALT_ENTROPY_SIZE])
{
    slice fixed = through_last(model, '$');
    size_t salt_length = slice_head(slice_skip(model, fixed.len), SALT_MAX).len;

    if (scheme_info(scheme)->digest != NULL) {
        write_base64(out, entropy, slice_find(slice_head(model, SIPAUTH_PARAM_MAX), '=') * 3 / 4);
        return;
    }
    write_slice(out, fixed);
    for (size_t i = 0; i < salt_length; i++) {
        slice alphabet =
            i + 1 < salt_length ? SLICE(CRYPT_ALPHABET) : last_characters(scheme, salt_length);

        write_char(out, alphabet.ptr[entropy[i] % alphabet.len]);
    }
}

void write_nonce_prefix(struct writer *out, enum sipauth_scheme scheme, slice param)
{
    write_string(out, sipauth_scheme_name(scheme));
    write_string(out, param.len > 0 ? "-" : "");
    write_slice(out, param);
    write_char(out, ':');
}

slice nonce_prefix(slice nonce)
{
    return slice_contains(nonce, ':') ? through_last(nonce, ':') : SLICE("");
}

enum sipauth_scheme nonce_prefix_parse(slice prefix, slice *param)
{
    prefix = slice_head(prefix, prefix.len > 0 ? prefix.len - 1 : 0);
    for (size_t i = 0; i < SCHEME_COUNT; i++) {
        *param = prefix;
        if (skip_marker(param, sipauth_text(SCHEMES[i].name)) &&
            (param->len == 0 || skip_marker(param, SLICE("-"))))
            return (enum sipauth_scheme)i;
    }
    return SIPAUTH_SCHEME_UNKNOWN;
}
