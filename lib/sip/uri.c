#include "sip/uri.h"

#include "sip/scan.h"
#include "text/encoding.h"

/* Comparing two URIs is quadratic in their parameters, so their number is bounded. */
enum { URI_PARAMS_MAX = 32 };

static bool escapes_are_whole(slice s)
{
    while ((s = slice_skip(s, slice_find(s, '%'))).len > 0) {
        if (percent_value(s) < 0)
            return false;
        s = slice_skip(s, 3);
    }
    return true;
}

/* Each parameter follows a ';', but the first header follows no '&'. */
static bool list_is_short(slice list, char separator)
{
    size_t count = separator == '&' ? 1 : 0;

    if (list.len < URI_PARAMS_MAX)
        return true;
    for (size_t i = 0; i < list.len; i++)
        count += list.ptr[i] == separator;
    return count <= URI_PARAMS_MAX;
}

static bool parse_userinfo(slice *rest, struct sip_uri *uri)
{
    slice ahead = *rest;
    slice userinfo = scan_run(&ahead, SIP_CHAR_USER);

    if (!scan_char(&ahead, '@'))
        return true;
    *rest = ahead;
    uri->user = slice_head(userinfo, slice_find(userinfo, ':'));
    if (uri->user.len < userinfo.len)
        uri->password = slice_skip(userinfo, uri->user.len + 1);
    return uri->user.len > 0;
}

static bool parse_sip(slice rest, struct sip_uri *uri)
{
    while (scan_char(&rest, ' ')) {
    }
    if (!parse_userinfo(&rest, uri) || !scan_host(&rest, &uri->host))
        return false;
    if (scan_char(&rest, ':') && rest.len > 0 && rest.ptr[0] != ';' &&
        !scan_port(&rest, &uri->port))
        return false;
    if (rest.len > 0 && rest.ptr[0] == ';')
        uri->params = scan_run(&rest, SIP_CHAR_URI_PARAM);
    if (scan_char(&rest, '?'))
        uri->headers = scan_run(&rest, SIP_CHAR_URI);
    return rest.len == 0 && escapes_are_whole(uri->text) && list_is_short(uri->params, ';') &&
           list_is_short(uri->headers, '&');
}

bool sip_uri_parse(slice text, struct sip_uri *uri)
{
    slice rest = text;
    slice scheme = scan_run(&rest, SIP_CHAR_TOKEN);

    *uri = (struct sip_uri){.text = text};
    if (scheme.len == 0 || !ascii_is_alpha(scheme.ptr[0]) || !scan_char(&rest, ':'))
        return false;
    if (slice_equal_nocase(scheme, SLICE("sip")))
        uri->scheme = SIP_SCHEME_SIP;
    else if (slice_equal_nocase(scheme, SLICE("sips")))
        uri->scheme = SIP_SCHEME_SIPS;
    else
        return rest.len > 0 && scan_all(rest, SIP_CHAR_URI);
    return parse_sip(rest, uri);
}

/* Consumes one character. An escaped reserved character differs from the plain one. */
static int next_unit(slice *rest, bool ignore_case)
{
    int escaped = percent_value(*rest);
    char c = (char)(escaped < 0 ? rest->ptr[0] : escaped);

    *rest = slice_skip(*rest, escaped < 0 ? 1 : 3);
    if (escaped >= 0 && slice_contains(SLICE(";/?:@&=+$,"), c))
        return 0x100 | escaped;
    return (unsigned char)(ignore_case ? ascii_lower(c) : c);
}

static bool escaped_equal(slice a, slice b, bool ignore_case)
{
    while (a.len > 0 && b.len > 0) {
        if (next_unit(&a, ignore_case) != next_unit(&b, ignore_case))
            return false;
    }
    return a.len == b.len;
}

static bool find_pair(slice list, char separator, slice name, slice *value)
{
    while (list.len > 0) {
        slice pair = slice_split(&list, separator);

        if (escaped_equal(slice_split(&pair, '='), name, true)) {
            *value = pair;
            return true;
        }
    }
    return false;
}

bool sip_uri_param(const struct sip_uri *uri, slice name, slice *value)
{
    return find_pair(uri->params, ';', name, value);
}

/* Section 19.1.4 names transport in its text and its examples, though not in its list. */
static bool must_be_in_both(slice name)
{
    static const slice NAMES[] = {SLICE_INIT("user"), SLICE_INIT("ttl"), SLICE_INIT("method"),
                                  SLICE_INIT("maddr"), SLICE_INIT("transport")};

    for (size_t i = 0; i < COUNT_OF(NAMES); i++) {
        if (escaped_equal(name, NAMES[i], true))
            return true;
    }
    return false;
}

/* Whether `other` agrees with each pair in `list`: URI headers for `&`, parameters for `;`. */
static bool pairs_agree(slice list, slice other, char separator)
{
    while (list.len > 0) {
        slice value = slice_split(&list, separator);
        slice name = slice_split(&value, '=');
        slice other_value;

        if (!find_pair(other, separator, name, &other_value)) {
            if (separator == '&' || must_be_in_both(name))
                return false;
        } else if (!escaped_equal(value, other_value, true)) {
            return false;
        }
    }
    return true;
}

bool sip_uri_equal(const struct sip_uri *a, const struct sip_uri *b)
{
    if (slice_equal(a->text, b->text))
        return true;
    return a->scheme == b->scheme && a->scheme != SIP_SCHEME_OTHER && a->port == b->port &&
           sip_user_equal(a->user, b->user) && sip_user_equal(a->password, b->password) &&
           (a->password.ptr == NULL) == (b->password.ptr == NULL) &&
           sip_host_equal(a->host, b->host) && pairs_agree(a->params, b->params, ';') &&
           pairs_agree(b->params, a->params, ';') && pairs_agree(a->headers, b->headers, '&') &&
           pairs_agree(b->headers, a->headers, '&');
}

bool sip_user_equal(slice a, slice b)
{
    return escaped_equal(a, b, false);
}

bool sip_host_equal(slice a, slice b)
{
    uint8_t address_a[16];
    uint8_t address_b[16];

    if (slice_equal_nocase(a, b))
        return true;
    return ipv6_reference_parse(a, address_a) && ipv6_reference_parse(b, address_b) &&
           memcmp(address_a, address_b, sizeof(address_a)) == 0;
}

void write_request_uri(struct writer *out, const struct sip_uri *uri)
{
    write_string(out, uri->scheme == SIP_SCHEME_SIPS ? "sips:" : "sip:");
    write_slice(out, uri->user);
    write_string(out, uri->password.ptr != NULL ? ":" : "");
    write_slice(out, uri->password);
    write_string(out, uri->user.len > 0 ? "@" : "");
    write_slice(out, uri->host);
    if (uri->port != 0) {
        write_char(out, ':');
        write_number(out, uri->port);
    }
    write_slice(out, uri->params);
}

void write_uri_user(struct writer *out, slice name)
{
    for (size_t i = 0; i < name.len; i++) {
        char c = name.ptr[i];

        if (scan_all((slice){&c, 1}, SIP_CHAR_USER) && !slice_contains(SLICE("%:#;?,"), c)) {
            write_char(out, c);
        } else {
            write_char(out, '%');
            write_hex(out, &c, 1);
        }
    }
}
