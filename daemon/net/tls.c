#include "net/tls.h"

#include <openssl/err.h>
#include <openssl/x509v3.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "base/random.h"

/* TLS 1.2 only with forward secrecy. CBC stays for desk phones, and comes last. */
#define CIPHERS "ECDHE+AESGCM:ECDHE+CHACHA20:ECDHE+AES:!aNULL:!PSK"

/* Whoever gets a ticket key can read the sessions under it, so none is kept for long. */
enum { TICKET_KEYS_SIZE = 80, TICKET_KEYS_LIFETIME_MS = 24 * 3600 * 1000 };

struct certificates {
    SSL_CTX *client;
    uint64_t tickets_until;
    size_t count;
    SSL_CTX *servers[CERTIFICATES_MAX]; /* the first is for clients that name no other */
};

static const char *reason_of(unsigned long code)
{
    const char *reason =
        ERR_SYSTEM_ERROR(code) ? strerror(ERR_GET_REASON(code)) : ERR_reason_error_string(code);

    return reason != NULL ? reason : "an unknown TLS error";
}

static bool fail_on(const char *path, const char *what, struct error *error)
{
    error_set(error, "%s: %s: %s", path, what, reason_of(ERR_peek_error()));
    ERR_clear_error();
    return false;
}

/* OpenSSL takes a directory for an empty file, and would hold up the loop on a pipe. */
static bool check_kind(const char *path, struct error *error)
{
    struct stat status;

    return stat(path, &status) != 0 || S_ISREG(status.st_mode) ||
           fail(error, "%s: it is not a regular file", path);
}

const char *tls_failure(const SSL *session, unsigned long code)
{
    long verdict = SSL_get_verify_result(session);

    if (verdict != X509_V_OK && SSL_get_verify_mode(session) != SSL_VERIFY_NONE)
        return X509_verify_cert_error_string(verdict);
    return code != 0 ? reason_of(code) : "the connection ended during the TLS handshake";
}

static SSL_CTX *new_context(const SSL_METHOD *method, struct error *error)
{
    SSL_CTX *context = SSL_CTX_new(method);

    if (context == NULL || SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) != 1 ||
        SSL_CTX_set_cipher_list(context, CIPHERS) != 1) {
        fail_on("OpenSSL", "cannot set up TLS", error);
        SSL_CTX_free(context);
        return NULL;
    }
    /* SIP frames its own messages, so a missing close_notify cuts nothing short unseen. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_CIPHER_SERVER_PREFERENCE |
                                     SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    /* Otherwise one read would last as long as the peer sends empty records, such as KeyUpdate. */
    SSL_CTX_clear_mode(context, SSL_MODE_AUTO_RETRY);
    /* Resumption is by tickets alone, which cost us no memory. */
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 1);
    return context;
}

SSL_CTX *tls_client_context(const char *ca_file, bool verifies, struct error *error)
{
    SSL_CTX *context = new_context(TLS_client_method(), error);

    if (context == NULL || !verifies)
        return context;
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    /* So that a server's own certificate can be what is trusted. */
    X509_VERIFY_PARAM_set_flags(SSL_CTX_get0_param(context), X509_V_FLAG_PARTIAL_CHAIN);
    /* The directory is read as it is needed. The one file with all of them would cost megabytes. */
    if ((ca_file != NULL ? SSL_CTX_load_verify_file(context, ca_file)
                         : SSL_CTX_set_default_verify_dir(context)) == 1)
        return context;
    fail_on(ca_file != NULL ? ca_file : "OpenSSL", "cannot read the certificates to trust", error);
    SSL_CTX_free(context);
    return NULL;
}

bool tls_expect_host(SSL *session, const char *host)
{
    struct address address;
    char name[SERVER_TEXT_MAX + 1]; /* OpenSSL's macro wants one that is not const */

    if (address_parse_ip(sipauth_text(host), &address))
        return X509_VERIFY_PARAM_set1_ip(SSL_get0_param(session), address.ip,
                                         address_ip(&address).len) == 1;
    SSL_set_hostflags(session, X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS);
    return host[0] != '\0' && slice_to_string(sipauth_text(host), name, sizeof(name)) &&
           SSL_set1_host(session, name) == 1 && SSL_set_tlsext_host_name(session, name) == 1;
}

/* Without this callback, OpenSSL would ask on the terminal. */
static int note_passphrase(char *passphrase, int size, int is_writing, void *was_asked)
{
    (void)is_writing;
    if (size > 0)
        passphrase[0] = '\0';
    if (was_asked != NULL)
        *(bool *)was_asked = true;
    return -1;
}

static bool use_files(SSL_CTX *context, const struct certificate_config *files, struct error *error)
{
    const char *certificate = files->certificate.ptr;
    const char *key = files->key.ptr;
    bool is_encrypted = false;

    if (!check_kind(certificate, error) || !check_kind(key, error))
        return false;
    if (SSL_CTX_use_certificate_chain_file(context, certificate) != 1)
        return fail_on(certificate, "cannot use it as a PEM certificate", error);
    SSL_CTX_set_default_passwd_cb(context, note_passphrase);
    SSL_CTX_set_default_passwd_cb_userdata(context, &is_encrypted);
    bool has_key = SSL_CTX_use_PrivateKey_file(context, key, SSL_FILETYPE_PEM) == 1;
    SSL_CTX_set_default_passwd_cb_userdata(context, NULL);
    unsigned long problem = ERR_peek_error();
    if (!has_key && !is_encrypted && ERR_GET_LIB(problem) != ERR_LIB_X509)
        return fail_on(key,
                       ERR_SYSTEM_ERROR(problem) ? "cannot read the key"
                                                 : "it has no private key in PEM form",
                       error);
    bool matches = has_key && SSL_CTX_check_private_key(context) == 1;
    ERR_clear_error();
    if (is_encrypted)
        return fail(error, "%s: the key is encrypted, and must not be", key);
    return matches || fail(error, "%s: it is not the key of %s", key, certificate);
}

static bool add_server(struct certificates *all, const struct certificate_config *files,
                       struct error *error)
{
    SSL_CTX *context = new_context(TLS_server_method(), error);

    if (context == NULL)
        return false;
    all->servers[all->count++] = context;
    if (!use_files(context, files, error))
        return false;
    /* No error: it would take the other transports down too, and some phones do not look. */
    if (X509_cmp_current_time(X509_get0_notAfter(SSL_CTX_get0_certificate(context))) < 0)
        log_detail(LEVEL_ERROR, "certificate_expired", "%s", files->certificate.ptr);
    return true;
}

static bool load(struct certificates *all, const struct tls_config *config, struct error *error)
{
    bool is_loaded = add_server(all, &config->usual, error);

    for (size_t i = 0; is_loaded && i < config->more_certificates.count; i++)
        is_loaded = add_server(all, &config->more_certificates.items[i], error);
    /* A PBX may ask who we are. */
    return is_loaded && (config->ca_file.ptr == NULL || check_kind(config->ca_file.ptr, error)) &&
           (all->client = tls_client_context(config->ca_file.ptr, config->verify_servers, error)) !=
               NULL &&
           use_files(all->client, &config->usual, error);
}

struct certificates *certificates_load(const struct tls_config *config, struct error *error)
{
    struct certificates *all = calloc(1, sizeof(*all));

    if (all == NULL)
        error_set(error, "out of memory");
    else if (config->usual.certificate.ptr == NULL || load(all, config, error))
        return all;
    certificates_free(all);
    return NULL;
}

void certificates_free(struct certificates *certificates)
{
    if (certificates == NULL)
        return;
    for (size_t i = 0; i < certificates->count; i++)
        SSL_CTX_free(certificates->servers[i]);
    SSL_CTX_free(certificates->client);
    free(certificates);
}

static int choose_by_name(SSL *session, int *alert, void *current)
{
    const struct certificates *all = *(struct certificates **)current;
    const char *name = SSL_get_servername(session, TLSEXT_NAMETYPE_host_name);

    for (size_t i = 0; name != NULL && i < all->count; i++) {
        if (X509_check_host(SSL_CTX_get0_certificate(all->servers[i]), name, 0,
                            X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS, NULL) != 1)
            continue;
        *alert = SSL_AD_INTERNAL_ERROR;
        return SSL_set_SSL_CTX(session, all->servers[i]) != NULL ? SSL_TLSEXT_ERR_OK
                                                                 : SSL_TLSEXT_ERR_ALERT_FATAL;
    }
    return SSL_TLSEXT_ERR_NOACK;
}

static bool renew_tickets(struct certificates *all, uint64_t now)
{
    uint8_t keys[TICKET_KEYS_SIZE];

    if (now < all->tickets_until)
        return true;
    if (random_system(keys, sizeof(keys)) &&
        SSL_CTX_set_tlsext_ticket_keys(all->servers[0], keys, sizeof(keys)) == 1)
        all->tickets_until = now + TICKET_KEYS_LIFETIME_MS;
    OPENSSL_cleanse(keys, sizeof(keys));
    return now < all->tickets_until;
}

SSL *tls_accept(struct certificates **current, uint64_t now)
{
    struct certificates *all = *current;

    if (all->count == 0 || !renew_tickets(all, now))
        return NULL;
    SSL_CTX_set_tlsext_servername_callback(all->servers[0], choose_by_name);
    SSL_CTX_set_tlsext_servername_arg(all->servers[0], current);
    return SSL_new(all->servers[0]);
}

SSL *tls_dial(const struct certificates *certificates, const char *host)
{
    SSL *session = certificates->client != NULL ? SSL_new(certificates->client) : NULL;

    if (session == NULL || tls_expect_host(session, host))
        return session;
    SSL_free(session);
    return NULL;
}
