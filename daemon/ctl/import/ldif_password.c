#include "ctl/import/ldif_password.h"

#include <openssl/crypto.h>

#include "ctl/import/password_field.h"
#include "text/encoding.h"

enum { DIGEST_AND_SALT_MAX = 128 };

static void offer_secret(struct ldif_password *password, enum secret_kind kind, slice secret)
{
    struct writer out = WRITER_ON(password->text);

    if (kind <= password->kind)
        return;
    write_slice(&out, secret);
    password->kind = kind;
    password->len = out.len;
}

bool ldif_read_user_password(struct ldif_password *password, slice value, bool is_base64,
                             const struct import_hints *hints, struct error *error)
{
    slice field = slice_trim(value);

    if (!field_skip_plain_mark(&value)) {
        if (field.len == 0)
            return true;
        if (field_is_locked(field)) {
            password->is_locked = true;
            return true;
        }
        /* To a directory, 13 characters without {CRYPT} are a password, and never DES. */
        if (field_looks_hashed(field)) {
            if (field_scheme(field) == SIPAUTH_SCHEME_UNKNOWN)
                return field_fail_as_hash(field, error);
            offer_secret(password, HASHED, field);
            return true;
        }
    }
    if (!is_base64 && !field_settle_spaces(&value, hints, error))
        return false;
    if (value.len > 0)
        offer_secret(password, PLAIN, value);
    return true;
}

/* RFC 3112's SCHEME$SALT$DIGEST holds the same as {SMD5} or {SSHA}. */
bool ldif_read_auth_password(struct ldif_password *password, slice value, struct error *error)
{
    enum { MD5_SIZE = 16, SHA1_SIZE = 20 };
    char bytes[DIGEST_AND_SALT_MAX];
    char text[2 * DIGEST_AND_SALT_MAX];
    struct writer joined = WRITER_ON(bytes);
    struct writer hash = WRITER_ON(text);
    slice scheme = slice_trim(slice_split(&value, '$'));
    slice salt = slice_trim(slice_split(&value, '$'));
    bool is_md5 = is_word(scheme, "MD5");

    if (!is_md5 && !is_word(scheme, "SHA1"))
        return fail(error, "only the schemes MD5 and SHA1 of authPassword can be used");
    bool is_sound = base64_decode(&joined, slice_trim(value)) &&
                    joined.len == (is_md5 ? MD5_SIZE : SHA1_SIZE) && base64_decode(&joined, salt);
    write_string(&hash, salt.len > 0 ? "{S" : "{");
    write_string(&hash, is_md5 ? "MD5}" : "SHA}");
    write_base64(&hash, bytes, joined.len);
    is_sound = is_sound && field_scheme(writer_text(&hash)) != SIPAUTH_SCHEME_UNKNOWN;
    if (is_sound)
        offer_secret(password, HASHED, writer_text(&hash));
    OPENSSL_cleanse(bytes, sizeof(bytes));
    OPENSSL_cleanse(text, sizeof(text));
    return is_sound || fail(error, "the authPassword is cut short or malformed");
}
