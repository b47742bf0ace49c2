/* Which TLS servers the probe believes. */
#ifndef CTL_PROBE_TRUST_H
#define CTL_PROBE_TRUST_H

#include <openssl/ssl.h>

#include "base/error.h"

/*
 * A client's session whose handshake fails unless the certificate is for `domain` (RFC 5922) or
 * for `host`. `domain` must outlast it, and `ca_file` may be NULL for the system's authorities.
 * The result is to be freed, or is NULL.
 */
SSL *trust_session_new(const char *domain, const char *host, const char *ca_file,
                       struct error *error);

/* Whether it failed because the certificate is for someone else. */
bool trust_is_wrong_name(const SSL *session);

#endif
