/*
 * Password schemes (draft-veltri-sip-alt-auth): digest over A3, a text derived from the password,
 * so that a server which has only an LDAP or crypt hash can check it. A3 is as good as the
 * password.
 */
#ifndef SIPAUTH_SCHEME_H
#define SIPAUTH_SCHEME_H

#include <stdbool.h>

#include "sipauth/text.h"

enum sipauth_scheme {
    SIPAUTH_SCHEME_PLAIN,
    SIPAUTH_SCHEME_UNKNOWN,
    SIPAUTH_SCHEME_SHA,
    SIPAUTH_SCHEME_MD5,
    SIPAUTH_SCHEME_SSHA,
    SIPAUTH_SCHEME_SMD5,
    SIPAUTH_SCHEME_SSHA256,
    SIPAUTH_SCHEME_SSHA512,
    SIPAUTH_SCHEME_CRYPT_DES,
    SIPAUTH_SCHEME_CRYPT_MD5,
    SIPAUTH_SCHEME_CRYPT_APACHE,
    SIPAUTH_SCHEME_CRYPT_BLOWFISH,
    SIPAUTH_SCHEME_CRYPT_SHA256,
    SIPAUTH_SCHEME_CRYPT_SHA512,
    SIPAUTH_SCHEME_CRYPT_YESCRYPT,
};

/* Without the NUL. */
enum { SIPAUTH_PARAM_MAX = 111, SIPAUTH_A3_MAX = 255 };

/* Ignores case. */
SIPAUTH_API enum sipauth_scheme sipauth_scheme_find(struct sipauth_text name);
/* Static text: the value of `pwd-algo`. */
SIPAUTH_API const char *sipauth_scheme_name(enum sipauth_scheme scheme);

/* C strings. Wipe it after use. */
struct sipauth_derived {
    enum sipauth_scheme scheme;
    char param[SIPAUTH_PARAM_MAX + 1]; /* the value of `pwd-param`; empty without a salt */
    char a3[SIPAUTH_A3_MAX + 1];
};

/* Reads a stored hash, such as {SSHA}... or $6$..., without computing any. False if it is none. */
SIPAUTH_API bool sipauth_scheme_read(struct sipauth_text stored, struct sipauth_derived *derived);

/*
 * Whether `param` is valid and costs at most bcrypt 14, a million rounds of SHA-crypt, or 256 MiB
 * of yescrypt. Ask this before deriving with a parameter that a server chose.
 */
SIPAUTH_API bool sipauth_scheme_is_affordable(enum sipauth_scheme scheme,
                                              struct sipauth_text param);

/* May be slow. False for the plain scheme, a parameter that is not valid, or a failure to hash. */
SIPAUTH_API bool sipauth_scheme_derive(enum sipauth_scheme scheme, struct sipauth_text param,
                                       struct sipauth_text password,
                                       struct sipauth_derived *derived);

#endif
