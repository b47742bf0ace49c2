#include "ctl/import/password_field.h"

#include <openssl/crypto.h>

#define LETTERS_AND_DIGITS "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
#define CRYPT_ALPHABET "./" LETTERS_AND_DIGITS

static bool skip_mark(slice *text, const char *mark)
{
    if (!slice_equal_nocase(slice_head(*text, strlen(mark)), sipauth_text(mark)))
        return false;
    *text = slice_skip(*text, strlen(mark));
    return true;
}

/* What follows the first run of characters from `alphabet`. */
static slice skip_any(slice text, const char *alphabet)
{
    while (text.len > 0 && slice_contains(sipauth_text(alphabet), text.ptr[0]))
        text = slice_skip(text, 1);
    return text;
}

enum sipauth_scheme field_scheme(slice field)
{
    struct sipauth_derived derived;
    enum sipauth_scheme scheme =
        sipauth_scheme_read(field, &derived) ? derived.scheme : SIPAUTH_SCHEME_UNKNOWN;

    OPENSSL_cleanse(&derived, sizeof(derived));
    return scheme;
}

/* MD5, SHA-1 or SHA-2 with nothing to name it, in hex or in padded base64. */
static bool is_bare_digest(slice field)
{
    static const size_t SIZES[] = {16, 20, 28, 32, 48, 64};
    bool is_hex = skip_any(field, "0123456789abcdefABCDEF").len == 0;
    slice padding = skip_any(field, "+/" LETTERS_AND_DIGITS);
    bool is_base64 = padding.len > 0 && skip_any(padding, "=").len == 0 && field.len % 4 == 0;

    for (size_t i = 0; i < COUNT_OF(SIZES); i++) {
        if ((is_hex && field.len == 2 * SIZES[i]) ||
            (is_base64 && field.len / 4 * 3 == SIZES[i] + padding.len))
            return true;
    }
    return false;
}

/* BSDi's crypt, bigcrypt or crypt16. A block's last character has only four bits in use. */
static bool is_extended_des(slice field)
{
    enum { SALT = 2, BLOCK = 11, BSDI_SIZE = 20 };

    if (field.len == BSDI_SIZE && field.ptr[0] == '_')
        return skip_any(slice_skip(field, 1), CRYPT_ALPHABET).len == 0;
    if (field.len <= SALT + BLOCK || field.len % BLOCK != SALT)
        return false;
    for (size_t last = SALT + BLOCK - 1; last < field.len; last += BLOCK) {
        if (!slice_contains(SLICE(".26AEIMQUYcgkosw"), field.ptr[last]))
            return false;
    }
    return skip_any(field, CRYPT_ALPHABET).len == 0;
}

bool field_looks_hashed(slice field)
{
    enum { SHORTEST_HASH = 22 };

    /* Quotes, a lock or a remark after it do not turn a hash into a password. */
    field = skip_any(slice_trim(field), "\"'!*");
    for (const char *end = "\"' \t"; *end != '\0'; end++)
        field = slice_head(field, slice_find(field, *end));
    if (slice_starts_with(field, SLICE("{")))
        return slice_contains(field, '}');
    /* $ID$..., or NAME$SALT$HASH as web frameworks write it. */
    if (slice_contains(slice_skip(field, slice_find(field, '$') + 1), '$'))
        return field.ptr[0] == '$' || field.len > SHORTEST_HASH;
    return is_bare_digest(field) || is_extended_des(field);
}

bool field_is_locked(slice field)
{
    static const char *const MARKS[] = {"", "x", "NP", "LK", "LK*", "NP*", "LOCKED*"};
    bool has_scheme = slice_starts_with(field, SLICE("{")) && slice_contains(field, '}');

    if (has_scheme)
        field = slice_skip(field, slice_find(field, '}') + 1);
    slice rest = skip_any(field, "!*");
    for (size_t i = 0; i < COUNT_OF(MARKS); i++) {
        if (slice_equal(rest, sipauth_text(MARKS[i])))
            return true;
    }
    if (rest.len == field.len)
        return false;
    /* A star before hex digits is MySQL's hash, and no lock. */
    return has_scheme || skip_mark(&rest, "LK*") || skip_mark(&rest, "LOCKED*") ||
           field_scheme(rest) != SIPAUTH_SCHEME_UNKNOWN ||
           (field.ptr[0] == '!' && field_looks_hashed(rest));
}

bool field_skip_plain_mark(slice *field)
{
    return skip_mark(field, "{PLAIN}") || skip_mark(field, "{CLEAR}") ||
           skip_mark(field, "{CLEARTEXT}");
}

/* The name comes from these tables, since what stands in the file may be a password. */
bool field_fail_as_hash(slice field, struct error *error)
{
    static const char *const OURS[] = {"{SHA}",     "{SHA1}",    "{SSHA}", "{MD5}",  "{SMD5}",
                                       "{SSHA256}", "{SSHA512}", "$1$",    "$apr1$", "$2a$",
                                       "$2b$",      "$2y$",      "$5$",    "$6$",    "$y$"};
    static const char *const OTHERS[] = {"{SASL}",
                                         "{KERBEROS}",
                                         "{K5KEY}",
                                         "{UNIX}",
                                         "{RADIUS}",
                                         "{ARGON2}",
                                         "{PBKDF2}",
                                         "{PBKDF2-SHA1}",
                                         "{PBKDF2-SHA256}",
                                         "{PBKDF2-SHA512}",
                                         "{PBKDF2_SHA256}",
                                         "{SHA256}",
                                         "{SHA384}",
                                         "{SHA512}",
                                         "{SSHA384}",
                                         "{BCRYPT}",
                                         "{APR1}",
                                         "{BSDMD5}",
                                         "{NS-MTA-MD5}",
                                         "$argon2i$",
                                         "$argon2d$",
                                         "$argon2id$",
                                         "$2x$",
                                         "$3$",
                                         "$7$",
                                         "$gy$",
                                         "$sha1$",
                                         "$md5",
                                         "$P$"};

    skip_mark(&field, "{CRYPT}");
    for (size_t i = 0; i < COUNT_OF(OURS); i++) {
        if (skip_mark(&field, OURS[i]))
            return fail(error, "the %s hash is cut short or malformed", OURS[i]);
    }
    for (size_t i = 0; i < COUNT_OF(OTHERS); i++) {
        if (skip_mark(&field, OTHERS[i]))
            return fail(error, "the scheme %s cannot be used for SIP; set a new password",
                        OTHERS[i]);
    }
    return fail(error, "the password field looks like a hash, of no kind that we know");
}

bool field_settle_spaces(slice *password, const struct import_hints *hints, struct error *error)
{
    if (hints->keeps_spaces == STATED_NO)
        *password = slice_trim(*password);
    return hints->keeps_spaces != UNSTATED || slice_trim(*password).len == password->len ||
           fail(error, "the password starts or ends with a space; give --assume spaces to keep "
                       "such spaces, or --assume padding to drop them");
}
