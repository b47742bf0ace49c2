#include "digest/challenge.h"

#include "digest/algorithm.h"
#include "digest/params.h"

/* Always in this order: Linphone does not answer "auth-int,auth". */
static slice qop_list(unsigned qops)
{
    if (qops == (SIPAUTH_QOP_AUTH | SIPAUTH_QOP_AUTH_INT))
        return SLICE("auth,auth-int");
    return qop_name(qops == SIPAUTH_QOP_AUTH_INT ? SIPAUTH_QOP_AUTH_INT : SIPAUTH_QOP_AUTH);
}

void write_challenge_head(struct writer *out, const struct sipauth_challenge *challenge)
{
    write_literal(out, "Digest realm=");
    write_quoted(out, challenge->realm);
    write_quoted_param(out, "nonce", challenge->nonce);
    write_quoted_param(out, "opaque", challenge->opaque);
    write_literal(out, ", algorithm=");
}

void write_challenge_tail(struct writer *out, const struct sipauth_challenge *challenge)
{
    if (challenge->scheme != SIPAUTH_SCHEME_PLAIN && challenge->scheme_in_nonce)
        write_string(out, challenge->scheme_param.len > 0 ? SUFFIX_SALTED : SUFFIX_UNSALTED);
    /* RFC 8760 section 2.6: a server always sends qop. */
    write_literal(out, ", qop=\"");
    write_slice(out, qop_list(challenge->qops));
    write_char(out, '"');
    if (challenge->stale)
        write_literal(out, ", stale=true");
    if (challenge->userhash)
        write_literal(out, ", userhash=true");
    if (challenge->scheme != SIPAUTH_SCHEME_PLAIN && !challenge->scheme_in_nonce) {
        write_token_param(out, "pwd-algo", sipauth_text(sipauth_scheme_name(challenge->scheme)));
        write_quoted_param(out, "pwd-param",
                           challenge->scheme_param.len > 0 ? challenge->scheme_param
                                                           : SLICE_ABSENT);
    }
}

size_t sipauth_challenge_write(const struct sipauth_challenge *challenge, char *value, size_t size)
{
    struct writer out = {.data = value, .capacity = size};

    write_challenge_head(&out, challenge);
    write_slice(&out, algorithm_name(challenge->algorithm));
    write_challenge_tail(&out, challenge);
    return out.overflowed ? 0 : out.len;
}
