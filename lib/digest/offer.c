/* Reading a challenge. */
#include <stddef.h>

#include "digest/algorithm.h"
#include "digest/params.h"
#include "digest/scheme.h"
#include "sipauth/client.h"

static unsigned parse_qops(slice list)
{
    unsigned qops = 0;

    while (list.len > 0)
        qops |= qop_find(slice_trim(slice_split(&list, ',')));
    return qops;
}

/* draft-veltri sections 3.1 and 3.2. */
static const char *read_scheme(struct sipauth_challenge *challenge, slice name)
{
    if (challenge->scheme_in_nonce && (name.ptr != NULL || challenge->scheme_param.ptr != NULL))
        return "the password scheme is given in both styles";
    if (challenge->scheme_in_nonce)
        challenge->scheme =
            nonce_prefix_parse(nonce_prefix(challenge->nonce), &challenge->scheme_param);
    else if (name.ptr != NULL)
        challenge->scheme = sipauth_scheme_find(name);
    return NULL;
}

static const char *parse_params(slice list, struct sipauth_offer *offer)
{
    struct sipauth_challenge *challenge = &offer->challenge;
    struct writer decoded = WRITER_ON(offer->decoded);
    slice qops = SLICE_ABSENT;
    slice stale = SLICE_ABSENT;
    slice userhash = SLICE_ABSENT;
    slice charset = SLICE_ABSENT;
    slice scheme = SLICE_ABSENT;
    const struct auth_param wanted[] = {
        {SLICE_INIT("realm"), &challenge->realm},
        {SLICE_INIT("nonce"), &challenge->nonce},
        {SLICE_INIT("opaque"), &challenge->opaque},
        {SLICE_INIT("algorithm"), &offer->algorithm_name},
        {SLICE_INIT("qop"), &qops},
        {SLICE_INIT("stale"), &stale},
        {SLICE_INIT("userhash"), &userhash},
        {SLICE_INIT("charset"), &charset},
        {SLICE_INIT("pwd-algo"), &scheme},
        {SLICE_INIT("pwd-param"), &challenge->scheme_param},
    };
    const char *problem = auth_params_parse(list, wanted, COUNT_OF(wanted), &decoded);

    if (problem != NULL)
        return problem;
    if (challenge->realm.ptr == NULL)
        return "realm is missing";
    if (challenge->nonce.len == 0)
        return "nonce is missing";
    /* These go back in the answer's header. */
    if (has_control_character(challenge->realm) || has_control_character(challenge->nonce) ||
        has_control_character(challenge->opaque))
        return "realm, nonce or opaque has a control character";
    challenge->algorithm =
        offer->algorithm_name.ptr == NULL
            ? SIPAUTH_MD5
            : algorithm_find_suffixed(offer->algorithm_name, &challenge->scheme_in_nonce);
    challenge->qops = parse_qops(qops);
    challenge->stale = slice_equal_nocase(stale, SLICE("true"));
    challenge->userhash = slice_equal_nocase(userhash, SLICE("true"));
    offer->has_qop = qops.len > 0;
    offer->is_utf8 = slice_equal_nocase(charset, SLICE("UTF-8"));
    return read_scheme(challenge, scheme);
}

enum sipauth_parse_result sipauth_challenge_parse(slice value, struct sipauth_offer *offer,
                                                  const char **problem)
{
    bool is_too_long = value.len > SIPAUTH_CHALLENGE_MAX;

    memset(offer, 0, offsetof(struct sipauth_offer, decoded));
    *problem = NULL;
    if (!scan_digest_scheme(&value))
        return SIPAUTH_NOT_DIGEST;
    *problem = is_too_long ? "the challenge is too long" : parse_params(value, offer);
    return *problem == NULL ? SIPAUTH_PARSED : SIPAUTH_MALFORMED;
}
