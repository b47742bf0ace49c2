/* Our certificates, and the rules for TLS in either direction. */
#ifndef NET_TLS_H
#define NET_TLS_H

#include <openssl/ssl.h>

#include "config/config.h"

struct certificates;

/* Reads the files. The result is empty if TLS is not configured, and NULL on failure. */
struct certificates *certificates_load(const struct tls_config *config, struct error *error);
/* Connections that were made with them live on. */
void certificates_free(struct certificates *certificates);

/*
 * Each returns a session to free, or NULL. A handshake looks at `*current` when the client names a
 * host, so that place must outlast it, while what is there may be replaced.
 */
SSL *tls_accept(struct certificates **current, uint64_t now);
SSL *tls_dial(const struct certificates *certificates, const char *host);

/* Settings and trust for any client; the caller frees it. A NULL `ca_file` means the system's. */
SSL_CTX *tls_client_context(const char *ca_file, bool verifies, struct error *error);
/* `host` is a name or an IP address, which may be in brackets. */
bool tls_expect_host(SSL *session, const char *host);

/* Static text for a failed handshake. `code` is OpenSSL's, and may be 0. */
const char *tls_failure(const SSL *session, unsigned long code);

#endif
