#include <stddef.h>

#include "digest/algorithm.h"
#include "digest/params.h"
#include "text/encoding.h"

/* RFC 8187: charset ' language ' percent-encoded text. */
static const char *decode_extended_name(slice value, struct sipauth_credentials *credentials,
                                        struct writer *decoded)
{
    size_t start = decoded->len;

    if (credentials->username.ptr != NULL || credentials->userhash)
        return "username* comes with username or userhash";
    if (!slice_equal_nocase(slice_split(&value, '\''), SLICE("UTF-8")) ||
        !slice_contains(value, '\''))
        return "username* is not in UTF-8";
    slice_split(&value, '\'');
    if (!percent_decode(decoded, value))
        return "username* has a bad escape or is too long";
    credentials->username = slice_skip(writer_text(decoded), start);
    return NULL;
}

/* RFC 7616 wants exactly 8 digits. Fewer are harmless, since the digest covers them as sent. */
static bool parse_nonce_count(slice nc, uint32_t *count)
{
    for (size_t i = 0; i < nc.len; i++) {
        int digit = hex_value(nc.ptr[i]);

        if (digit < 0)
            return false;
        *count = *count << 4 | (uint32_t)digit;
    }
    return nc.len <= 8;
}

/*
 * RFC 7616 section 3.4 says ASCII, and it matters: the digest is a hash with a secret prefix, so a
 * cnonce that could hold the hash's padding would let anyone extend an overheard answer into one
 * for another method.
 */
static bool is_printable_ascii(slice text)
{
    for (size_t i = 0; i < text.len; i++) {
        if ((unsigned char)text.ptr[i] < ' ' || (unsigned char)text.ptr[i] > '~')
            return false;
    }
    return true;
}

static const char *check_complete(const struct sipauth_credentials *credentials)
{
    if (credentials->username.ptr == NULL)
        return "username is missing";
    if (credentials->realm.ptr == NULL)
        return "realm is missing";
    if (credentials->nonce.ptr == NULL)
        return "nonce is missing";
    /* TS 24.229 section 5.1.1.5.3: this is how a SIM says that it does not believe the network. */
    if (algorithm_is_aka(credentials->algorithm) && credentials->response.len == 0)
        return NULL;
    if (credentials->response.ptr == NULL)
        return "response is missing";
    /* RFC 8760 section 2.7: a client that has had no challenge yet only says who it is. */
    if (credentials->nonce.len == 0 && credentials->response.len == 0)
        return NULL;
    if (credentials->uri.ptr == NULL)
        return "uri is missing";
    if (credentials->qop_name.len > 0 && (credentials->nc.len == 0 || credentials->cnonce.len == 0))
        return "qop comes without nc or cnonce";
    if (algorithm_is_session(credentials->algorithm) && credentials->cnonce.len == 0)
        return "a -sess algorithm comes without cnonce";
    return NULL;
}

static const char *parse_params(slice list, struct sipauth_credentials *credentials)
{
    struct writer decoded = WRITER_ON(credentials->decoded);
    slice extended_name = SLICE_ABSENT;
    slice userhash = SLICE_ABSENT;
    bool has_suffix;
    const struct auth_param wanted[] = {
        {SLICE_INIT("username"), &credentials->username},
        {SLICE_INIT("realm"), &credentials->realm},
        {SLICE_INIT("nonce"), &credentials->nonce},
        {SLICE_INIT("uri"), &credentials->uri},
        {SLICE_INIT("response"), &credentials->response},
        {SLICE_INIT("algorithm"), &credentials->algorithm_name},
        {SLICE_INIT("qop"), &credentials->qop_name},
        {SLICE_INIT("nc"), &credentials->nc},
        {SLICE_INIT("cnonce"), &credentials->cnonce},
        {SLICE_INIT("opaque"), &credentials->opaque},
        {SLICE_INIT("auts"), &credentials->auts},
        {SLICE_INIT("username*"), &extended_name},
        {SLICE_INIT("userhash"), &userhash},
    };
    const char *problem = auth_params_parse(list, wanted, COUNT_OF(wanted), &decoded);

    if (problem != NULL)
        return problem;
    credentials->algorithm =
        credentials->algorithm_name.ptr == NULL
            ? SIPAUTH_MD5
            : algorithm_find_suffixed(credentials->algorithm_name, &has_suffix);
    credentials->qop = qop_find(credentials->qop_name);
    credentials->userhash = slice_equal_nocase(userhash, SLICE("true"));
    if (!parse_nonce_count(credentials->nc, &credentials->nonce_count))
        return "nc is not 8 hex digits";
    if (!is_printable_ascii(credentials->cnonce))
        return "cnonce is not printable ASCII";
    if (extended_name.ptr != NULL)
        problem = decode_extended_name(extended_name, credentials, &decoded);
    return problem != NULL ? problem : check_complete(credentials);
}

FLATTENED enum sipauth_parse_result
sipauth_credentials_parse(slice value, struct sipauth_credentials *credentials,
                          const char **problem)
{
    memset(credentials, 0, offsetof(struct sipauth_credentials, decoded));
    *problem = NULL;
    if (!scan_digest_scheme(&value))
        return SIPAUTH_NOT_DIGEST;
    *problem = parse_params(value, credentials);
    return *problem == NULL ? SIPAUTH_PARSED : SIPAUTH_MALFORMED;
}
