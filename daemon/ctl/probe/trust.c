#include "ctl/probe/trust.h"

#include <openssl/x509v3.h>

#include "base/address.h"
#include "net/tls.h"
#include "sip/uri.h"

static bool is_mismatch(long verdict)
{
    return verdict == X509_V_ERR_HOSTNAME_MISMATCH || verdict == X509_V_ERR_IP_ADDRESS_MISMATCH;
}

/* RFC 5922 section 7.1: only a sip: URI without a user names a domain. */
static bool read_sip_domain(const GENERAL_NAME *name, slice *domain)
{
    struct sip_uri uri;

    if (name->type != GEN_URI)
        return false;
    const ASN1_STRING *value = name->d.uniformResourceIdentifier;
    slice text = {(const char *)ASN1_STRING_get0_data(value), (size_t)ASN1_STRING_length(value)};
    slice rest = text;
    if (!slice_equal_nocase(slice_split(&rest, ':'), SLICE("sip")) || slice_contains(text, '@') ||
        !sip_uri_parse(text, &uri))
        return false;
    *domain = uri.host;
    return true;
}

/* DNS names count only without SIP domains, and the common name only without any other name. */
static bool is_for_domain(X509 *certificate, const char *domain)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    unsigned flags =
        X509_CHECK_FLAG_NO_WILDCARDS | (names != NULL ? X509_CHECK_FLAG_NEVER_CHECK_SUBJECT : 0);
    bool has_sip_domain = false;
    bool matches = false;
    struct address address;
    slice named;

    for (int i = 0; !matches && i < sk_GENERAL_NAME_num(names); i++) {
        if (read_sip_domain(sk_GENERAL_NAME_value(names, i), &named)) {
            has_sip_domain = true;
            matches = slice_equal_nocase(named, sipauth_text(domain));
        }
    }
    GENERAL_NAMES_free(names);
    if (has_sip_domain)
        return matches;
    if (address_parse_ip(sipauth_text(domain), &address))
        return X509_check_ip(certificate, address.ip, address_ip(&address).len, 0) == 1;
    return X509_check_host(certificate, domain, 0, flags, NULL) == 1;
}

/* OpenSSL looks for the host. That is the one fault forgiven, and it goes on to the chain. */
static int accept_domain(int is_valid, X509_STORE_CTX *check)
{
    const SSL *session = X509_STORE_CTX_get_ex_data(check, SSL_get_ex_data_X509_STORE_CTX_idx());

    if (is_valid || !is_mismatch(X509_STORE_CTX_get_error(check)) ||
        !is_for_domain(X509_STORE_CTX_get0_cert(check), SSL_get_app_data(session)))
        return is_valid;
    X509_STORE_CTX_set_error(check, X509_V_OK);
    return 1;
}

static bool expect(SSL *session, const char *domain, const char *host)
{
    struct address address;
    union {
        const char *text;
        void *data; /* OpenSSL only reads it, but its macros take no const */
    } name = {domain};

    SSL_set_verify(session, SSL_VERIFY_PEER, accept_domain);
    /* SNI has the domain (RFC 5922 section 7.8), but cannot carry an address. */
    return tls_expect_host(session, host) && SSL_set_app_data(session, name.data) == 1 &&
           (address_parse_ip(sipauth_text(domain), &address) ||
            SSL_set_tlsext_host_name(session, name.data) == 1);
}

SSL *trust_session_new(const char *domain, const char *host, const char *ca_file,
                       struct error *error)
{
    SSL_CTX *context = tls_client_context(ca_file, true, error);

    if (context == NULL)
        return NULL;
    SSL *session = SSL_new(context);
    SSL_CTX_free(context);
    if (session != NULL && expect(session, domain, host))
        return session;
    SSL_free(session);
    error_set(error, "cannot set up TLS for %s", host);
    return NULL;
}

bool trust_is_wrong_name(const SSL *session)
{
    return is_mismatch(SSL_get_verify_result(session));
}
