/* From a password to A3. The slow hashes are here alone, so the daemon does not even link them. */
#include <apr_md5.h>
#include <crypt.h>
#include <openssl/evp.h>
#include <stdlib.h>

#include "digest/scheme.h"
#include "text/encoding.h"

static bool derive_ldap(const struct scheme_info *info, slice param, slice password,
                        struct sipauth_derived *derived)
{
    char space[SALT_MAX];
    struct writer salt = WRITER_ON(space);
    uint8_t hash[EVP_MAX_MD_SIZE];
    EVP_MD *algorithm = EVP_MD_fetch(NULL, info->digest, NULL);
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    bool hashed = algorithm != NULL && context != NULL && base64_decode(&salt, param) &&
                  EVP_DigestInit_ex2(context, algorithm, NULL) == 1 &&
                  EVP_DigestUpdate(context, password.ptr, password.len) == 1 &&
                  EVP_DigestUpdate(context, space, salt.len) == 1 &&
                  EVP_DigestFinal_ex(context, hash, NULL) == 1;

    if (hashed)
        hex_encode(derived->a3, hash, info->hash_size);
    OPENSSL_cleanse(hash, sizeof(hash));
    EVP_MD_CTX_free(context);
    EVP_MD_free(algorithm);
    return hashed;
}

static bool derive_crypt(const struct scheme_info *info, slice param, slice password,
                         struct sipauth_derived *derived)
{
    struct crypt_data *data = calloc(1, sizeof(*data));
    bool hashed = false;

    if (data == NULL)
        return false;
    struct writer setting = {.data = data->setting, .capacity = sizeof(data->setting) - 1};
    write_string(&setting, info->param_is_setting ? "" : info->marker);
    write_slice(&setting, param);
    if (!slice_to_string(password, data->input, sizeof(data->input)))
        hashed = false;
    else if (derived->scheme == SIPAUTH_SCHEME_CRYPT_APACHE)
        hashed = apr_md5_encode(data->input, data->setting, derived->a3, sizeof(derived->a3)) ==
                 APR_SUCCESS;
    else
        hashed = crypt_rn(data->input, data->setting, data, sizeof(*data)) != NULL &&
                 slice_to_string(sipauth_text(data->output), derived->a3, sizeof(derived->a3));
    OPENSSL_cleanse(data, sizeof(*data));
    free(data);
    return hashed;
}

bool sipauth_scheme_derive(enum sipauth_scheme scheme, slice param, slice password,
                           struct sipauth_derived *derived)
{
    const struct scheme_info *info = scheme_info(scheme);

    *derived = (struct sipauth_derived){.scheme = scheme};
    if (info->marker == NULL || !scheme_param_is_valid(scheme, param) ||
        !slice_to_string(param, derived->param, sizeof(derived->param)))
        return false;
    return info->digest != NULL ? derive_ldap(info, param, password, derived)
                                : derive_crypt(info, param, password, derived);
}
